import { sumOf } from "../../lib/collections.ts";
import { counted } from "../../lib/text.ts";
import { eligiblePoolsOf } from "../placement/eligible-pools.ts";
import type { Precedence } from "../reservation/precedence.ts";
import { POOL_RANK, type Pool } from "../state/fleet.ts";
import type { Job, JobClass } from "../state/queue.ts";
import { quotaWait } from "../state/resource-quotas.ts";
import type { Pass, Wait } from "../types.ts";
import { describeShortfall, describeWorkers, type Site } from "./obstacles.ts";

/** Live numbers change with every event, and each change is a write. Only this many jobs of a queue get them. */
const DETAILED_JOBS = 20;

/** Tells each waiting job why, if that has changed. */
export function* announceWaits(precedence: Precedence): Pass {
  for (const queue of [...precedence.cluster.queues.values()])
    yield* announceLine(precedence, queue.waiting.slice());
}

function* announceLine(precedence: Precedence, line: readonly Job[]): Pass {
  const behind = new Map<JobClass, Wait>();
  const apart = new Map<JobClass, Wait | undefined>();
  let detailed = 0;
  const waitOf = (job: Job): Wait => {
    if (job.allocation) return whyWaiting(precedence, job);
    if (!apart.has(job.jobClass)) apart.set(job.jobClass, waitApartFromGpus(precedence, job));
    const live = (): boolean =>
      detailed++ < DETAILED_JOBS || precedence.cluster.reservationOf(job) !== undefined;
    return apart.get(job.jobClass) ?? (live() ? whyWaiting(precedence, job) : queuedWait(job, behind));
  };
  for (const job of line) {
    if (!job.waiting) continue;
    const wait = waitOf(job);
    const changed = wait.message !== job.announced?.message || wait.reason !== job.announced.reason;
    job.announced = wait;
    yield changed ? { type: "wait", gang: job.gang, ...wait } : undefined;
  }
}

function queuedWait({ jobClass, gang }: Job, known: Map<JobClass, Wait>): Wait {
  const wait = known.get(jobClass) ?? {
    reason: "Queued",
    message:
      `needs ${describeWorkers(jobClass.shape)}; at least ${DETAILED_JOBS} jobs are ahead of it in queue ${gang.queue}` +
      " (`tutti job explain` has the numbers)",
  };
  known.set(jobClass, wait);
  return wait;
}

/** What would hold the job up however many GPUs were free. */
function waitApartFromGpus({ cluster }: Precedence, job: Job): Wait | undefined {
  const excess = cluster.resourceQuotas.excessAlone(job.gang) ?? cluster.resourceQuotas.excessOf(job.gang);
  return eligiblePoolsOf(cluster, job).never ?? (excess && quotaWait(excess));
}

export function whyWaiting(precedence: Precedence, job: Job): Wait {
  const { cluster } = precedence;
  const { pools, never } = eligiblePoolsOf(cluster, job);
  if (job.allocation) return never ?? preemptingWait(precedence, job);
  const apart = waitApartFromGpus(precedence, job);
  if (apart) return apart;
  const affordable = pools.filter((pool) => precedence.quotaLeftNow(job, pool) >= job.shape.gpus);
  if (affordable.length === 0) {
    const limits = pools.map((pool) => describeQuota(job, pool)).join("; ");
    return { reason: "Quota", message: `needs ${counted(job.shape.gpus, "GPU")}; ${limits}` };
  }
  const sites = affordable.map((pool) => siteOf(precedence, job, pool));
  const all = cluster.rooms.of(job.shape, "now");
  const onlyReserved = sites.some(({ pool, view }) => view === "unreserved" && all.fits(pool));
  return {
    reason: onlyReserved ? "Reserved" : "Resources",
    message: describeShortfall(cluster, job.shape, sites) + describeReservation(precedence, job, sites),
  };
}

export function siteOf(precedence: Precedence, job: Job, pool: Pool): Site {
  return { pool, view: precedence.reservedAgainst(job, pool) ? "unreserved" : "now" };
}

function preemptingWait({ cluster }: Precedence, job: Job): Wait {
  const victims = cluster.victimsOf(job);
  const gpus = counted(
    sumOf(victims, ({ shape }) => shape.gpus),
    "GPU",
  );
  const awaited =
    victims.length > 0 ? `${counted(victims.length, "preempted job")} with ${gpus}` : "other jobs";
  const held = counted(job.shape.gpus, "GPU");
  return { reason: "Preempting", message: `waits for ${awaited} to stop; it has ${held} held for it` };
}

function describeQuota({ queue, shape, gang }: Job, pool: Pool): string {
  const { max, committed, stopping } = queue.account(pool.name);
  const used = committed + stopping;
  const kept = used + shape.gpus <= max ? ", and keeps the rest for an earlier job" : "";
  return `queue ${gang.queue} uses ${used} of its maximum of ${max} ${pool.name}${kept}`;
}

function describeReservation(precedence: Precedence, job: Job, sites: readonly Site[]): string {
  const own = precedence.cluster.reservationOf(job)?.refresh(precedence.now);
  if (own) {
    const where = own.scope.rank === POOL_RANK ? "" : ` in ${own.scope.name}`;
    const when = own.certain && own.until > precedence.now ? `, free by ${timeOf(own.until)}` : "";
    return `; it has reserved room${where}${when}`;
  }
  const all = precedence.cluster.rooms.of(job.shape, "now");
  const ends = sites.map(({ pool }) => (all.fits(pool) && precedence.reservedAgainst(job, pool)?.until) || 0);
  const until = Math.max(...ends);
  return until > precedence.now ? `; it could backfill with a maxRuntime that ends by ${timeOf(until)}` : "";
}

/** The last second that RFC 3339 can write. */
const END_OF_TIME = Date.UTC(9999, 11, 31, 23, 59, 59);

export function timeOf(time: number): string {
  return new Date(Math.min(Math.ceil(time / 1000) * 1000, END_OF_TIME)).toISOString().replace(".000", "");
}
