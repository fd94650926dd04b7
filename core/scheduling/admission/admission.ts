import { addCount, leastOf } from "../../lib/collections.ts";
import { withImexChannel } from "../input/demand.ts";
import { eligiblePoolsOf } from "../placement/eligible-pools.ts";
import { nvlinkDomainsOf, place, spreadOf } from "../placement/placement.ts";
import { isLeaving } from "../placement/room.ts";
import { exclusionOf, type Shape, slotsOn } from "../placement/shape.ts";
import {
  findPreemption,
  findQuotaPreemption,
  mayPreempt,
  type Preemption,
} from "../preemption/preemption.ts";
import { outranks, type Precedence } from "../reservation/precedence.ts";
import type { Allocation, Host, Pool } from "../state/fleet.ts";
import { isEntitled, type Job } from "../state/queue.ts";
import { isStopping } from "../state/resource-quotas.ts";
import { preemptorOf, type SchedulerState } from "../state/state.ts";
import { type Decision, type Demand, type Gang, IMEX_CHANNEL, type Pass } from "../types.ts";
import { FairOrder } from "./fair-order.ts";

interface Spot {
  pool: Pool;
  hosts: Host[];
}

/** The search for victims is the dearest step, so one namespace's hopeless gangs get only so many in a pass. */
const FAILED_SEARCHES = 32;
const MOST_SWEEPS = 8;
/** Kubernetes gives a victim's share of a ResourceQuota back a moment after its pods have gone. */
const QUOTA_LAG_MS = 15_000;

/** What only the operator can tell, and has to be so before anyone is stopped for a gang. */
export interface PreemptionChecks {
  /** Its pods are known to be acceptable. */
  verified(gang: Gang): boolean;
  /** No share of its namespace's ResourceQuotas is on its way back. */
  quotaSettled(gang: Gang): boolean;
}
const NO_CHECKS: PreemptionChecks = { verified: () => true, quotaSettled: () => true };

/** One pass's decisions to start and to preempt. The state may change at every `yield`. */
export class Admission {
  readonly #precedence: Precedence;
  readonly #cluster: SchedulerState;
  readonly #failedSearches = new Map<string, number>();
  readonly #checks: PreemptionChecks;

  constructor(precedence: Precedence, checks = NO_CHECKS) {
    this.#checks = checks;
    this.#precedence = precedence;
    this.#cluster = precedence.cluster;
  }

  *run(): Pass {
    for (const job of this.#preemptors()) if (job.waiting) yield this.#serve(job);
    let again = true;
    for (let sweeps = 0; again && sweeps < MOST_SWEEPS; sweeps++) again = yield* this.#sweep();
  }

  /** Victims name their preemptor, which is how a new leader finds the room that it has to hold. */
  #preemptors(): Set<Job> {
    const { holders, victims, jobs } = this.#cluster;
    return new Set([...holders, ...[...victims.keys()].flatMap((id) => jobs.get(id) ?? [])]);
  }

  /** Starts a preemptor if its room is free, or else goes on holding that room while it is still to come. */
  #serve(job: Job): Decision | undefined {
    if (isStillDue(this.#cluster, job) || this.#awaitsRefund(job)) return undefined;
    const held = job.allocation?.nodes;
    this.#cluster.release(job);
    const now = this.#spotFor(job, "now", held);
    if (now) return this.#start(job, now);
    const soon = this.#spotFor(job, "soon", held);
    if (soon) this.#hold(job, soon);
    return undefined;
  }

  #awaitsRefund(job: Job): boolean {
    const { now } = this.#precedence;
    job.overQuotaSince =
      job.allocation && this.#overQuota(job, "soon") ? (job.overQuotaSince ?? now) : undefined;
    return job.overQuotaSince !== undefined && now < job.overQuotaSince + QUOTA_LAG_MS;
  }

  #overQuota({ gang }: Job, when: "now" | "soon"): boolean {
    return (
      this.#cluster.resourceQuotas.excessOf(gang, when === "soon" ? isStopping : undefined) !== undefined
    );
  }

  /** Gives every job its turn. Returns true if it must begin again, since a reservation that blocked some is gone. */
  *#sweep(): Generator<Decision | undefined, boolean, void> {
    const order = new FairOrder(this.#cluster);
    let blockedAny = false;
    for (let job = order.next(); job; job = order.next()) {
      const reserved = this.#cluster.reservationOf(job);
      const decision = this.#turnOf(job);
      const lifted = reserved && !this.#cluster.reservations.has(reserved.pool);
      const blocked = job.waiting && !job.allocation;
      if (blocked) order.skipClassOf(job);
      yield decision;
      if (lifted && blockedAny) return true;
      blockedAny ||= blocked;
    }
    return false;
  }

  #turnOf(job: Job): Decision | undefined {
    job.jobClass.retryWithin = -1;
    const spot = this.#spotFor(job, "now");
    if (spot) return this.#start(job, spot);
    const { pools } = eligiblePoolsOf(this.#cluster, job);
    const overQuota = this.#overQuota(job, "soon");
    const found = this.#preemptionFor(job, pools, overQuota ? findQuotaPreemption : findPreemption);
    const preemption = found && overQuota && !this.#checks.quotaSettled(job.gang) ? undefined : found;
    if (preemption && (preemption.victims.length === 0 || this.#checks.verified(job.gang)))
      return this.#preempt(job, preemption);
    // Room is of no use to a gang that its ResourceQuota cannot take.
    this.#precedence.block(job, overQuota ? [] : pools);
    return preemption && { type: "verify", gang: job.gang };
  }

  #spotFor(job: Job, when: "now" | "soon", held?: readonly string[]): Spot | undefined {
    if (this.#overQuota(job, when)) return undefined;
    const { shape } = job;
    const avoiding = shape.avoiding && !held ? this.#spotAs(job, shape.avoiding, when) : undefined;
    return avoiding ?? this.#spotAs(job, shape, when, held);
  }

  #spotAs(job: Job, shape: Shape, when: "now" | "soon", held?: readonly string[]): Spot | undefined {
    const previous = (held ?? job.gang.previousNodes)?.map((name) => this.#cluster.fleet.hosts.get(name));
    const spots: Spot[] = [];
    for (const pool of eligiblePoolsOf(this.#cluster, job).pools) {
      const hosts = this.#hostsIn(pool, job, { shape, when, previous, held: held !== undefined });
      if (hosts) spots.push({ pool, hosts });
    }
    const kept = ({ hosts }: Spot): number => Number(hosts.some((host, rank) => host === previous?.[rank]));
    const spread = ({ hosts }: Spot): number => spreadOf(hosts, job.shape.preferredRank);
    const entitled = ({ pool }: Spot): number => Number(isEntitled(job, pool));
    return leastOf(spots, (a, b) => kept(b) - kept(a) || entitled(b) - entitled(a) || spread(a) - spread(b));
  }

  #hostsIn(pool: Pool, job: Job, { shape, when, previous, held }: Attempt): Host[] | undefined {
    const { rooms, reservations } = this.#cluster;
    const all = rooms.of(shape, when);
    if (!all.fits(pool)) return undefined;
    const quota =
      when === "now" ? this.#precedence.quotaLeftNow(job, pool) : this.#precedence.quotaLeft(job, pool);
    if (quota < job.shape.gpus) return undefined;
    const reservation = reservations.get(pool);
    if (!reservation || reservation.job === job) return place(all, pool, previous);
    const outranking = outranks(job, reservation.job, pool);
    const same = previous && (held || outranking) ? place(all, pool, previous) : undefined;
    if (same?.every((host, rank) => host === previous?.[rank])) return same;
    const barred = this.#precedence.reservedAgainst(job, pool);
    // Backfill packs into the reserved room by choice, and leaves the rest to jobs that could not.
    if (!barred && !outranking) return place(all, pool, previous);
    reservation.refresh(this.#precedence.now);
    const aside = place(rooms.of(shape, when === "now" ? "unreserved" : "soonUnreserved"), pool, previous);
    return aside ?? (barred ? undefined : place(all, pool, previous));
  }

  #preemptionFor(job: Job, pools: readonly Pool[], find: typeof findPreemption): Preemption | undefined {
    if (!mayPreempt(this.#precedence, job, pools)) return undefined;
    const soon = this.#spotFor(job, "soon");
    // Room that a restarting gang is leaving is not held: that gang wants it back, and the queue's order decides.
    if (soon) return soon.hosts.some(hasVictim) ? { ...soon, victims: [] } : undefined;
    const tenant = `${job.gang.queue}/${job.gang.namespace}`;
    if ((this.#failedSearches.get(tenant) ?? 0) >= FAILED_SEARCHES) return undefined;
    const preemption = find(this.#precedence, job, pools);
    if (!preemption) addCount(this.#failedSearches, tenant, 1);
    return preemption;
  }

  #start(job: Job, { pool, hosts }: Spot): Decision {
    const placement = { model: pool.name, nodes: hosts.map((host) => host.name) };
    const state = { phase: "placed", startedAt: this.#precedence.now, ...placement } as const;
    const { gang } = this.#cluster.put({ ...job.gang, state, demand: demandOn(hosts, job.gang) });
    return { type: "place", gang, ...placement, domains: nvlinkDomainsOf(hosts) };
  }

  #preempt(job: Job, preemption: Preemption): Decision | undefined {
    const victims: Gang[] = [];
    for (const { gang } of preemption.victims) {
      if (gang?.state.phase !== "placed") continue;
      const state = { ...gang.state, phase: "stopping", preemptedBy: job.gang.id } as const;
      victims.push(this.#cluster.put({ ...gang, state }).gang);
    }
    this.#hold(job, preemption);
    return victims.length > 0 ? { type: "preempt", gang: job.gang, victims } : undefined;
  }

  #hold(job: Job, { pool, hosts }: Spot): void {
    this.#cluster.unreserve(job);
    this.#cluster.hold(job, { model: pool.name, nodes: hosts.map((host) => host.name) });
  }
}

interface Attempt {
  shape: Shape;
  when: "now" | "soon";
  previous: readonly (Host | undefined)[] | undefined;
  /** Whether `previous` was held for the job, which no reservation can then deny it. */
  held: boolean;
}

/** Whether the room held for the job is sound but not yet free, and there is no other. Most passes find it so. */
function isStillDue(cluster: SchedulerState, job: Job): boolean {
  const { allocation, shape, queue } = job;
  if (!allocation) return false;
  const { committed, max } = queue.account(allocation.model);
  const hasRoom = (gone: (other: Allocation) => boolean): boolean =>
    allocation.room.hosts
      .entries()
      .every(
        ([host, pods]) =>
          host.node && !exclusionOf(host.node, shape) && slotsOn(host, shape, { gone }) >= pods,
      );
  return (
    committed <= max &&
    hasRoom((other) => other === allocation.room || isLeaving(other)) &&
    !hasRoom((other) => other === allocation.room) &&
    !eligiblePoolsOf(cluster, job).pools.some((pool) => cluster.rooms.of(shape, "unreserved").fits(pool))
  );
}

/** A node has one IMEX channel, so a gang gets them only with one worker a node, and if every one is free. */
function demandOn(hosts: Host[], { demand, constraints }: Gang): Demand {
  if (!constraints.wantsImexChannel) return demand;
  const linked = hosts.filter(({ node }) => node?.domains["nvlink-domain"]);
  const granted =
    linked.length > nvlinkDomainsOf(hosts).length &&
    new Set(hosts).size === hosts.length &&
    hosts.every(({ free }) => (free.get(IMEX_CHANNEL) ?? 0) > 0);
  return granted ? withImexChannel(demand) : demand;
}

function hasVictim(host: Host): boolean {
  return [...host.allocations.keys()].some(({ gang }) => preemptorOf(gang));
}
