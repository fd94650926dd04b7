// Answers come from running the real pass on a copy of the ledger, so they cannot disagree with the scheduler.
import { Admission } from "./admission.ts";
import { leastOf } from "./collections.ts";
import type { DomainReport, Explanation, JobList, Visible } from "./explanation.ts";
import { type Domain, domainsAt, hostsIn, NVLINK_RANK, POOL_RANK } from "./fleet.ts";
import { Ledger } from "./ledger.ts";
import { counted, obstaclesIn, type Site } from "./obstacles.ts";
import { matchingPools, optionsOf } from "./options.ts";
import { nvlinkDomainsOf } from "./placement.ts";
import { Precedence } from "./precedence.ts";
import type { Job } from "./queue.ts";

import type { Gang } from "./types.ts";
import { siteOf, timeOf, whyWaiting } from "./waits.ts";

// One answer is computed in one go, so each of these bounds its cost.
const COPIED_WAITING_JOBS = 200;
const FORECAST_EFFORT = 300_000;
const REPORTED_DOMAINS = 16;
const NAMED_JOBS = 20;

type Asked = Pick<Job, "gang" | "arrival">;

export function explain(original: Ledger, gang: Gang, now: number, visible: Visible): Explanation {
  const { namespace, name, queue, workers } = gang;
  const gpus = workers * gang.demand.gpus;
  const blank = {
    namespace,
    name,
    queue,
    workers,
    gpus,
    victims: listOf([], visible),
    domains: [],
    omittedDomains: 0,
  };
  if (gang.state.phase !== "waiting") {
    const verdict = gang.state.phase === "placed" ? "Placed" : "Stopping";
    return {
      ...blank,
      verdict,
      ...describePlacement(original, gang.state, verdict === "Placed" ? "has" : "is giving up"),
    };
  }

  const asked = { gang, arrival: original.jobs.get(gang.id)?.arrival ?? Number.MAX_SAFE_INTEGER };
  const { ledger, complete } = copyOf(original, asked);
  const precedence = new Precedence(ledger, now);
  Array.from(new Admission(precedence).run());
  const job = ledger.jobs.get(gang.id) as Job;
  const position = positionOf(original, asked, visible);
  if (job.claim && !job.waiting) {
    const placement = describePlacement(ledger, job.claim, "starts now on");
    return { ...blank, verdict: "Starts", ...placement, position, latestStart: timeOf(now) };
  }
  const waiting = { ...blank, position, ...whyWaiting(precedence, job) };
  if (job.claim) {
    const victims = listOf(
      ledger.victimsOf(job).map((victim) => victim.gang),
      visible,
      Number.POSITIVE_INFINITY,
    );
    const { placement } = describePlacement(ledger, job.claim, "");
    return { ...waiting, verdict: "Preempts", victims, placement };
  }
  const domains = reportDomains(precedence, job, visible);
  const limited = ledger.jobs.values().some((each) => Number.isFinite(each.runtime));
  const start =
    complete && limited && !optionsOf(ledger, job).never ? latestStartOf(ledger, job, now) : undefined;
  return {
    ...waiting,
    verdict: "Waits",
    ...domains,
    ...(start !== undefined && { latestStart: timeOf(start) }),
  };
}

/** The nodes, and all that is claimed on them. */
function copyOfFleet(original: Ledger): Ledger {
  const ledger = new Ledger();
  ledger.setPolicies(original.policies.values());
  for (const { name, node, leaf } of original.fleet.hosts.values())
    if (leaf) ledger.fleet.setNode(name, node);
  for (const [id, { occupant }] of original.occupants) {
    if (ledger.fleet.hosts.has(occupant.node)) ledger.setOccupant(id, occupant);
  }
  for (const { gang, arrival, claim, waiting } of original.jobs.values()) {
    if (!claim) continue;
    const copy = ledger.put(gang, arrival);
    if (waiting) ledger.hold(copy, claim);
  }
  return ledger;
}

/** A ledger with the gang waiting in it, and without the jobs behind it or far down a queue. */
function copyOf(original: Ledger, asked: Asked): { ledger: Ledger; complete: boolean } {
  const ledger = copyOfFleet(original);
  const lines = [...original.queues].map(([name, queue]) =>
    name === asked.gang.queue ? queue.waiting.slice(0, queue.indexOf(asked)) : queue.waiting,
  );
  const share = Math.ceil(COPIED_WAITING_JOBS / lines.filter((line) => line.length > 0).length);
  for (const { gang, arrival } of [...lines.flatMap((line) => line.slice(0, share)), asked])
    ledger.put(gang, arrival);
  for (const [from, reservation] of original.reservations) {
    const { job } = reservation;
    const pool = ledger.fleet.pools.get(from.name);
    const copy = ledger.jobs.get(job.gang.id) ?? ledger.put(job.gang, job.arrival);
    if (pool) ledger.reservations.set(pool, reservation.copyTo(ledger.fleet, copy, pool));
  }
  return { ledger, complete: lines.every((line) => line.length <= share) };
}

/** Lets every job run to its limit, in virtual time, until this one starts. That uses up the ledger. */
function latestStartOf(ledger: Ledger, job: Job, from: number): number | undefined {
  let now = from;
  for (let effort = 0; job.waiting; ) {
    const ends = [...ledger.jobs.values()].map(({ claim }) => claim?.room.endsAt);
    const next = leastOf(ends, (a, b) => a - b) ?? Number.POSITIVE_INFINITY;
    if (!Number.isFinite(next) || effort > FORECAST_EFFORT) return undefined;
    now = Math.max(now, next);
    endUpTo(ledger, now);
    const turns = Array.from(new Admission(new Precedence(ledger, now)).run()).length;
    effort += ledger.jobs.size + turns * Math.max(100, ledger.fleet.hosts.size / 4);
  }
  return now;
}

function endUpTo(ledger: Ledger, time: number): void {
  for (const job of [...ledger.jobs.values()]) {
    if (!job.claim || job.claim.room.endsAt > time) continue;
    if (ledger.victims.has(job)) ledger.put({ ...job.gang, state: { phase: "waiting" } });
    else ledger.remove(job.gang.id);
  }
}

function describePlacement(
  { fleet }: Ledger,
  { model, nodes }: { model: string; nodes: readonly string[] },
  verb: string,
): Required<Pick<Explanation, "message" | "placement">> {
  const domains = nvlinkDomainsOf(nodes.flatMap((name) => fleet.hosts.get(name) ?? []));
  const where = domains.length > 3 ? counted(domains.length, "NVLink domain") : domains.join(", ");
  const message = `${verb} ${counted(new Set(nodes).size, `${model} node`)}${where && ` in ${where}`}`;
  return { message, placement: { model, nodes: [...nodes], domains } };
}

function positionOf({ queues }: Ledger, asked: Asked, visible: Visible): Explanation["position"] {
  const { gang } = asked;
  const queue = queues.get(gang.queue);
  const isOther = (other: Gang): boolean => other.id !== gang.id;
  const waiting = queue?.waiting.map((job) => job.gang) ?? [];
  const ahead = waiting.slice(0, queue?.indexOf(asked)).filter(isOther);
  return { place: ahead.length + 1, of: waiting.filter(isOther).length + 1, ahead: listOf(ahead, visible) };
}

function reportDomains(
  precedence: Precedence,
  job: Job,
  visible: Visible,
): Pick<Explanation, "domains" | "omittedDomains"> {
  const { ledger } = precedence;
  const { shape } = job;
  const rank = shape.requiredRank === POOL_RANK ? NVLINK_RANK : shape.requiredRank;
  const all = matchingPools(shape, ledger.fleet.pools.values()).flatMap((pool) => {
    const site = siteOf(precedence, job, pool);
    const rooms = ledger.rooms.of(shape, site.outlook);
    return domainsAt(pool, rank).map((domain) => ({ site, domain, room: rooms.capacity(domain) }));
  });
  all.sort((a, b) => b.room - a.room || b.domain.freeGpus - a.domain.freeGpus);
  const report = ({ site, domain, room }: { site: Site; domain: Domain; room: number }): DomainReport => {
    const hosts = hostsIn(domain);
    const claims = new Set(hosts.flatMap((host) => [...host.claims.keys()]));
    const gangs = [...claims].flatMap(({ kind, gang }) => (kind === "gang" && gang ? [gang] : []));
    const obstacles = obstaclesIn(domain, shape, site.outlook);
    return {
      name: domain.name,
      model: site.pool.name,
      nodes: hosts.length,
      room,
      obstacles,
      jobs: listOf(gangs, visible),
    };
  };
  const domains = all.slice(0, REPORTED_DOMAINS).map(report);
  return { domains, omittedDomains: all.length - domains.length };
}

function listOf(gangs: readonly Gang[], visible: Visible, limit = NAMED_JOBS): JobList {
  const named = gangs
    .filter((gang) => visible(gang.namespace))
    .slice(0, limit)
    .map(({ namespace, name, workers, demand }) => ({ namespace, name, gpus: workers * demand.gpus }));
  return { named, others: gangs.length - named.length };
}
