import { cheapestRelease, gpusOf, type Terms } from "./cheapest.ts";
import { ascending, leastOf, sumOf } from "./collections.ts";
import { type Claim, domainsAt, type Host, LEAVING, type Pool } from "./fleet.ts";
import { place } from "./placement.ts";
import type { Precedence } from "./precedence.ts";
import { startOf } from "./prospect.ts";
import type { Job, Queue } from "./queue.ts";
import { Trial } from "./trial.ts";

export interface Preemption {
  pool: Pool;
  /** None when gangs that are stopping already will leave enough room. */
  victims: Claim[];
  hosts: Host[];
}

/** Whose gangs may go, in the order tried: a queue's own work is not stopped while a borrower's would do. */
const SOURCES = ["borrowers", "own", "both"] as const;
type Source = (typeof SOURCES)[number];

/** A cheap test, which spares the search for most blocked gangs. */
export function mayPreempt({ ledger }: Precedence, job: Job, pools: readonly Pool[]): boolean {
  if (ledger.victims.size > 0) return true;
  return pools.some((pool) => hasLowerPriority(job, pool) || mayReclaim(ledger.queues.values(), job, pool));
}

export function findPreemption(
  precedence: Precedence,
  job: Job,
  pools: readonly Pool[],
): Preemption | undefined {
  for (const source of SOURCES) {
    const found = pools.map((pool) => {
      const terms = termsOf(precedence, job, pool, source);
      return terms && cheapestIn(pool, job, terms, Boolean(precedence.reservedAgainst(job, pool)));
    });
    const best = leastOf(found, (a, b) => compareVictims(a.victims, b.victims));
    if (best) return best;
  }
  return undefined;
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

function termsOf(precedence: Precedence, job: Job, pool: Pool, source: Source): Terms | undefined {
  const { queues } = precedence.ledger;
  const { gang, shape, queue } = job;
  const account = queue.account(pool.name);
  if (source !== "own" && !mayReclaim(queues.values(), job, pool)) return undefined;
  if (source !== "borrowers" && !hasLowerPriority(job, pool)) return undefined;
  const isOwn = (claim: Claim): boolean =>
    source !== "borrowers" &&
    claim.gang?.queue === gang.queue &&
    claim.gang.priority < gang.priority &&
    (queue.policy.preemption === "Queue" || claim.gang.namespace === gang.namespace);
  const allowance = ({ gang: other }: Claim): number =>
    !other || other.queue === gang.queue
      ? Number.POSITIVE_INFINITY
      : borrowedBy(queues.get(other.queue), pool);
  const isBorrower = (claim: Claim): boolean =>
    source !== "own" &&
    claim.gang?.queue !== gang.queue &&
    allowance(claim) > 0 &&
    modelOf(claim) === pool.name;
  const eligible = (claim: Claim): boolean =>
    claim.kind === "gang" && claim.endsAt !== LEAVING && (isOwn(claim) || isBorrower(claim));

  // Only a gang that ends up within its guarantee may take from other queues.
  const guaranteeLeft = source === "own" ? Number.POSITIVE_INFINITY : account.guaranteed - account.committed;
  const owed = shape.gpus - Math.min(precedence.quotaLeft(job, pool), guaranteeLeft);
  if (owed <= 0) return { eligible, allowance, compare: likelierVictimFirst };
  const payers = payersOf([...account.claims].filter(eligible), owed);
  return (
    payers && {
      eligible,
      allowance,
      compare: likelierVictimFirst,
      debt: { queue: gang.queue, gpus: owed, payers },
    }
  );
}

function modelOf({ gang }: Claim): string | undefined {
  return gang?.state.phase === "placed" ? gang.state.model : undefined;
}

/** The smallest claims that add up to the debt, and the smallest that covers it alone. */
function payersOf(claims: Claim[], owed: number): Claim[] | undefined {
  if (gpusOf(claims) < owed) return undefined;
  claims.sort((a, b) => a.gpus - b.gpus || likelierVictimFirst(a, b));
  const alone = claims.find((claim) => claim.gpus >= owed);
  const payers = new Set<Claim>();
  let paid = 0;
  for (const claim of claims) {
    if (paid >= owed) break;
    payers.add(claim);
    paid += claim.gpus;
  }
  return [...(alone ? payers.add(alone) : payers)];
}

function cheapestIn(pool: Pool, { shape }: Job, terms: Terms, fenced: boolean): Preemption | undefined {
  let best: { trial: Trial; victims: Claim[] } | undefined;
  for (const scope of domainsAt(pool, shape.requiredRank).sort((a, b) => b.freeGpus - a.freeGpus)) {
    const trial = new Trial(shape, scope, fenced);
    const victims = cheapestRelease(trial, terms, best && gpusOf(best.victims));
    if (victims && (!best || compareVictims(victims, best.victims) < 0)) best = { trial, victims };
  }
  const hosts = best && place(best.trial.tally.room(), best.trial.scope);
  return best && hosts && { pool, victims: best.victims, hosts };
}

const preemptionsOf = ({ gang }: Claim): number => gang?.preemptions ?? 0;
const priorityOf = ({ gang }: Claim): number => gang?.priority ?? 0;

/** The lowest priority, then the least preempted, then the one with the least work to lose. */
function likelierVictimFirst(a: Claim, b: Claim): number {
  return priorityOf(a) - priorityOf(b) || preemptionsOf(a) - preemptionsOf(b) || startOf(b) - startOf(a);
}

function compareVictims(a: readonly Claim[], b: readonly Claim[]): number {
  const most = (claims: readonly Claim[], measure: (claim: Claim) => number): number =>
    claims.reduce((highest, claim) => Math.max(highest, measure(claim)), Number.NEGATIVE_INFINITY);
  const age = (claim: Claim): number => -startOf(claim);
  return (
    gpusOf(a) - gpusOf(b) ||
    ascending(most(a, priorityOf), most(b, priorityOf)) ||
    sumOf(a, preemptionsOf) - sumOf(b, preemptionsOf) ||
    a.length - b.length ||
    ascending(most(a, age), most(b, age))
  );
}
