// Answers come from running the real pass on a copy of the state, so they cannot disagree with the scheduler.

import { leastOf } from "../../lib/collections.ts";
import { counted } from "../../lib/text.ts";
import { Admission } from "../admission/admission.ts";
import { eligiblePoolsOf, matchingPools } from "../placement/eligible-pools.ts";
import { nvlinkDomainsOf } from "../placement/placement.ts";
import { Precedence } from "../reservation/precedence.ts";
import { type Domain, domainsAt, hostsIn, NVLINK_RANK, POOL_RANK } from "../state/fleet.ts";
import type { Job } from "../state/queue.ts";
import { preemptorOf, type SchedulerState } from "../state/state.ts";
import type { Gang } from "../types.ts";
import { obstaclesIn, type Site } from "./obstacles.ts";
import type { DomainReport, Explaining, Explanation, JobList, Visible } from "./schema.ts";
import { type Asked, snapshotOf } from "./snapshot.ts";
import { siteOf, timeOf, whyWaiting } from "./wait-reasons.ts";

// Each of these bounds the cost of an answer.
const FORECAST_EFFORT = 300_000;
const REPORTED_DOMAINS = 16;
const NAMED_JOBS = 20;

/** Only the first step reads `original`, which may change after it. */
export function* explain(original: SchedulerState, gang: Gang, now: number, visible: Visible): Explaining {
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
  const position = positionOf(original, asked, visible);
  const { cluster, complete } = yield* snapshotOf(original, asked);
  const precedence = new Precedence(cluster, now);
  yield* new Admission(precedence).run();
  const job = cluster.jobs.get(gang.id) as Job;
  if (job.allocation && !job.waiting) {
    const placement = describePlacement(cluster, job.allocation, "starts now on");
    return { ...blank, verdict: "Starts", ...placement, position, latestStart: timeOf(now) };
  }
  const waiting = { ...blank, position, ...whyWaiting(precedence, job) };
  if (job.allocation) {
    const victims = listOf(
      cluster.victimsOf(job).map((victim) => victim.gang),
      visible,
      Number.POSITIVE_INFINITY,
    );
    const { placement } = describePlacement(cluster, job.allocation, "");
    return { ...waiting, verdict: "Preempts", victims, placement };
  }
  const domains = reportDomains(precedence, job, visible);
  const limited = cluster.jobs.values().some((each) => Number.isFinite(each.runtime));
  const start =
    complete && limited && !eligiblePoolsOf(cluster, job).never
      ? yield* latestStartOf(cluster, job, now)
      : undefined;
  return {
    ...waiting,
    verdict: "Waits",
    ...domains,
    ...(start !== undefined && { latestStart: timeOf(start) }),
  };
}

/** Lets every job run to its limit, in virtual time, until this one starts. That uses up the state. */
function* latestStartOf(
  cluster: SchedulerState,
  job: Job,
  from: number,
): Generator<undefined, number | undefined, void> {
  let now = from;
  for (let effort = 0; job.waiting; ) {
    const ends = [...cluster.jobs.values()].map(({ allocation }) => allocation?.room.endsAt);
    const next = leastOf(ends, (a, b) => a - b) ?? Number.POSITIVE_INFINITY;
    if (!Number.isFinite(next) || effort > FORECAST_EFFORT) return undefined;
    now = Math.max(now, next);
    endUpTo(cluster, now);
    effort += cluster.jobs.size;
    for (const _turn of new Admission(new Precedence(cluster, now)).run()) {
      effort += Math.max(100, cluster.fleet.hosts.size / 4);
      yield;
    }
  }
  return now;
}

function endUpTo(cluster: SchedulerState, time: number): void {
  for (const job of [...cluster.jobs.values()]) {
    if (!job.allocation || job.allocation.room.endsAt > time) continue;
    if (preemptorOf(job.gang)) cluster.put({ ...job.gang, state: { phase: "waiting" } });
    else cluster.remove(job.gang.id);
  }
}

function describePlacement(
  { fleet }: SchedulerState,
  { model, nodes }: { model: string; nodes: readonly string[] },
  verb: string,
): Required<Pick<Explanation, "message" | "placement">> {
  const domains = nvlinkDomainsOf(nodes.flatMap((name) => fleet.hosts.get(name) ?? []));
  const where = domains.length > 3 ? counted(domains.length, "NVLink domain") : domains.join(", ");
  const message = `${verb} ${counted(new Set(nodes).size, `${model} node`)}${where && ` in ${where}`}`;
  return { message, placement: { model, nodes: [...nodes], domains } };
}

function positionOf({ queues }: SchedulerState, asked: Asked, visible: Visible): Explanation["position"] {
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
  const { cluster } = precedence;
  const { shape } = job;
  const rank = shape.requiredRank === POOL_RANK ? NVLINK_RANK : shape.requiredRank;
  const all = matchingPools(shape, cluster.fleet.pools.values()).flatMap((pool) => {
    const site = siteOf(precedence, job, pool);
    const rooms = cluster.rooms.of(shape, site.view);
    return domainsAt(pool, rank).map((domain) => ({ site, domain, room: rooms.capacity(domain) }));
  });
  all.sort((a, b) => b.room - a.room || b.domain.freeGpus - a.domain.freeGpus);
  const report = ({ site, domain, room }: { site: Site; domain: Domain; room: number }): DomainReport => {
    const hosts = hostsIn(domain);
    const allocations = new Set(hosts.flatMap((host) => [...host.allocations.keys()]));
    const gangs = [...allocations].flatMap(({ kind, gang }) => (kind === "gang" && gang ? [gang] : []));
    const obstacles = obstaclesIn(domain, shape, site.view);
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
