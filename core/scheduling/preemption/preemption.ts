// Says whom a gang may preempt.

import { leastOf } from "../../lib/collections.ts";
import { place } from "../placement/placement.ts";
import { Trial } from "../placement/trial.ts";
import type { Precedence } from "../reservation/precedence.ts";
import { type Allocation, type Host, LEAVING, type Pool } from "../state/fleet.ts";
import type { Job, Queue } from "../state/queue.ts";
import { isStopping } from "../state/resource-quotas.ts";
import { gpusOf, type Terms } from "./cheapest-release.ts";
import { cheapestIn, compareVictims, likelierVictimFirst, offersIn, type VictimSet } from "./victims.ts";

export interface Preemption extends VictimSet {
  pool: Pool;
}

/** Whose gangs may go, in the order tried: a queue's own work is not stopped while a borrower's would do. */
const SOURCES = ["borrowers", "own", "both"] as const;
type Source = (typeof SOURCES)[number];

/** Each costs a placement. */
const QUOTA_CANDIDATES = 128;

/** A cheap test, which spares the search for most blocked gangs. */
export function mayPreempt({ cluster }: Precedence, job: Job, pools: readonly Pool[]): boolean {
  if (cluster.victims.size > 0) return true;
  return pools.some((pool) => hasLowerPriority(job, pool) || mayReclaim(cluster.queues.values(), job, pool));
}

export function findPreemption(
  precedence: Precedence,
  job: Job,
  pools: readonly Pool[],
): Preemption | undefined {
  for (const source of SOURCES) {
    const found = pools.map((pool) => preemptionIn(pool, precedence, job, source));
    const best = leastOf(found, (a, b) => compareVictims(a.victims, b.victims));
    if (best) return best;
  }
  return undefined;
}

/** For a gang that its namespace's ResourceQuota cannot take: only that namespace's own jobs can make room there. */
export function findQuotaPreemption(
  precedence: Precedence,
  job: Job,
  pools: readonly Pool[],
): Preemption | undefined {
  const { resourceQuotas } = precedence.cluster;
  if (resourceQuotas.excessAlone(job.gang) || resourceQuotas.mayCountTwice(job.gang.namespace))
    return undefined;
  const found = pools.map((pool) =>
    hasLowerPriority(job, pool) ? quotaPreemptionIn(pool, precedence, job) : undefined,
  );
  return leastOf(found, (a, b) => compareVictims(a.victims, b.victims));
}

/** Starts with all of them gone, and spares each that can stay, the dearest first. */
function quotaPreemptionIn(pool: Pool, precedence: Precedence, job: Job): Preemption | undefined {
  const { gang, shape, queue } = job;
  const candidates = runningIn(queue, pool)
    .filter((allocation) => allocation.gang?.namespace === gang.namespace && yieldsTo(job, allocation))
    .sort((a, b) => a.gpus - b.gpus || likelierVictimFirst(a, b))
    .slice(0, QUOTA_CANDIDATES);
  const trial = new Trial(shape, pool, Boolean(precedence.reservedAgainst(job, pool)));
  const { released } = trial;
  const gone = (other: Job): boolean =>
    isStopping(other) || (other.allocation !== undefined && released.has(other.allocation.room));
  const owed = shape.gpus - precedence.quotaLeft(job, pool);
  const hostsIfEnough = (): Host[] | undefined =>
    trial.fits && gpusOf(released) >= owed && !precedence.cluster.resourceQuotas.excessOf(gang, gone)
      ? place(trial.slotCounts.room(), pool)
      : undefined;
  for (const allocation of candidates) trial.release(allocation);
  let hosts = hostsIfEnough();
  if (!hosts) return undefined;
  for (const allocation of candidates.toReversed()) {
    trial.restore(allocation);
    const without = hostsIfEnough();
    if (without) hosts = without;
    else trial.release(allocation);
  }
  return { pool, hosts, victims: [...released] };
}

function hasLowerPriority({ queue, gang }: Job, pool: Pool): boolean {
  if (queue.policy.preemption === "Never") return false;
  for (const priority of queue.account(pool.name).priorities.keys())
    if (priority < gang.priority) return true;
  return false;
}

function mayReclaim(queues: Iterable<Queue>, job: Job, pool: Pool): boolean {
  if (job.shape.gpus > job.queue.account(pool.name).guaranteed) return false;
  for (const queue of queues) if (queue !== job.queue && borrowedBy(queue, pool) > 0) return true;
  return false;
}

function borrowedBy(queue: Queue | undefined, pool: Pool): number {
  const account = queue?.account(pool.name);
  return account ? account.running - account.guaranteed : 0;
}

function preemptionIn(pool: Pool, precedence: Precedence, job: Job, source: Source): Preemption | undefined {
  const { queues } = precedence.cluster;
  const { gang, shape, queue } = job;
  if (source !== "own" && !mayReclaim(queues.values(), job, pool)) return undefined;
  if (source !== "borrowers" && !hasLowerPriority(job, pool)) return undefined;

  // Only a gang that ends up within its guarantee may take from other queues.
  const { guaranteed, committed } = queue.account(pool.name);
  const guaranteeLeft = source === "own" ? Number.POSITIVE_INFINITY : guaranteed - committed;
  const owed = shape.gpus - Math.min(precedence.quotaLeft(job, pool), guaranteeLeft);
  const own =
    source === "borrowers" ? [] : runningIn(queue, pool).filter((allocation) => yieldsTo(job, allocation));
  if (gpusOf(own) < owed || (source !== "borrowers" && own.length === 0)) return undefined;

  const others =
    source === "own"
      ? []
      : [...queues.values()].filter((each) => each !== queue && borrowedBy(each, pool) > 0);
  const allowances = new Map(others.map((each) => [each.policy.name, borrowedBy(each, pool)]));
  const candidates = [...own, ...others.flatMap((each) => runningIn(each, pool))];
  const terms: Terms = {
    eligible: (allocation) =>
      isRunning(allocation) &&
      (yieldsTo(job, allocation) ? own.length > 0 : allowances.has(allocation.gang?.queue ?? "")),
    allowance: (allocation) => allowances.get(allocation.gang?.queue ?? "") ?? Number.POSITIVE_INFINITY,
    compare: likelierVictimFirst,
    debt: owed > 0 ? { queue: gang.queue, gpus: owed, payers: payersOf(own, owed) } : undefined,
  };
  const offers = offersIn(pool, job, candidates, terms);
  const found = cheapestIn(
    offers,
    job,
    terms,
    offers.length > 0 && Boolean(precedence.reservedAgainst(job, pool)),
  );
  return found && { pool, ...found };
}

const isRunning = ({ kind, endsAt }: Allocation): boolean => kind === "gang" && endsAt !== LEAVING;

function runningIn(queue: Queue, pool: Pool): Allocation[] {
  return [...queue.account(pool.name).allocations].filter(isRunning);
}

function yieldsTo({ gang, queue }: Job, { gang: other }: Allocation): boolean {
  const inReach = queue.policy.preemption === "Queue" || other?.namespace === gang.namespace;
  return other?.queue === gang.queue && other.priority < gang.priority && inReach;
}

/** The smallest allocations that add up to the debt, and the smallest that covers it alone. */
function payersOf(allocations: Allocation[], owed: number): Allocation[] {
  allocations.sort((a, b) => a.gpus - b.gpus || likelierVictimFirst(a, b));
  const alone = allocations.find((allocation) => allocation.gpus >= owed);
  const payers = new Set<Allocation>();
  let paid = 0;
  for (const allocation of allocations) {
    if (paid >= owed) break;
    payers.add(allocation);
    paid += allocation.gpus;
  }
  return [...(alone ? payers.add(alone) : payers)];
}
