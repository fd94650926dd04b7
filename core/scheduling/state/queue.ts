import { addCount, ascending, firstIndex } from "../../lib/collections.ts";
import { type Shape, sameName } from "../placement/shape.ts";
import type { Gang, QueuePolicy, QueueUsage, Quota, Wait } from "../types.ts";
import { type Allocation, LEAVING, type Pool } from "./fleet.ts";

/** What gangs of one queue, namespace, priority and shape have in common: when one is blocked, so are the rest. */
export interface JobClass {
  readonly key: string;
  readonly shape: Shape;
  jobs: number;
  /** The pools that could ever take it, or why none could, as of a version of the fleet and the policies. */
  options?: { at: number; pools: Pool[]; never?: Wait };
  /** The last sweep in which one of its gangs was blocked. */
  blockedIn: number;
  /** In that sweep, a gang limited to this many milliseconds might still get in. */
  retryWithin: number;
}

/** One version of a gang. A change to the gang makes a new job. */
export interface Job {
  readonly gang: Gang;
  readonly queue: Queue;
  readonly jobClass: JobClass;
  readonly shape: Shape;
  readonly arrival: number;
  /** Infinity without a limit. */
  readonly runtime: number;
  /** False too once the job has been replaced or removed. */
  waiting: boolean;
  /** What it occupies or, while it waits, what is held for it. */
  allocation?: { room: Allocation; model: string; nodes: readonly string[] };
  announced?: Wait;
  /** Since when only a ResourceQuota has kept it from the room that is held for it. */
  overQuotaSince?: number;
}

/** Priority, then age. Kubernetes tells age only to the second, so the order of arrival settles ties. */
export function inQueueOrder(a: Pick<Job, "gang" | "arrival">, b: Pick<Job, "gang" | "arrival">): number {
  return b.gang.priority - a.gang.priority || a.gang.createdAt - b.gang.createdAt || a.arrival - b.arrival;
}

/** One queue's GPUs of one model. */
export class Account {
  guaranteed = 0;
  max = Number.POSITIVE_INFINITY;
  running = 0;
  stopping = 0;
  held = 0;
  readonly allocations = new Set<Allocation>();
  /** How many gangs run at each priority. */
  readonly priorities = new Map<number, number>();

  /** What it will be using once victims have gone and preemptors have started. */
  get committed(): number {
    return this.running + this.held;
  }

  post(allocation: Allocation, sign: 1 | -1): void {
    if (sign > 0) this.allocations.add(allocation);
    else this.allocations.delete(allocation);
    if (allocation.kind === "hold") this.held += sign * allocation.gpus;
    else if (allocation.endsAt === LEAVING) this.stopping += sign * allocation.gpus;
    else {
      this.running += sign * allocation.gpus;
      addCount(this.priorities, allocation.gang?.priority ?? 0, sign);
    }
  }
}

export function defaultPolicy(name: string): QueuePolicy {
  return { name, quotas: [], weight: 1, preemption: "Namespace", wekaFilesystems: [] };
}

export class Queue {
  readonly waiting: Job[] = [];
  /** How many jobs wait in each. */
  readonly jobClasses = new Map<JobClass, number>();
  readonly #accounts = new Map<string, Account>();
  #policy: QueuePolicy;
  jobs = 0;

  constructor(policy: QueuePolicy) {
    this.#policy = policy;
  }

  get policy(): QueuePolicy {
    return this.#policy;
  }

  set policy(policy: QueuePolicy) {
    this.#policy = policy;
    for (const [model, account] of this.#accounts) this.#applyQuota(model, account);
  }

  account(model: string): Account {
    const known = this.#accounts.get(model);
    if (known) return known;
    const account = new Account();
    this.#applyQuota(model, account);
    this.#accounts.set(model, account);
    return account;
  }

  enter(job: Job): void {
    this.waiting.splice(this.indexOf(job), 0, job);
    addCount(this.jobClasses, job.jobClass, 1);
  }

  leave(job: Job): void {
    this.waiting.splice(this.indexOf(job), 1);
    addCount(this.jobClasses, job.jobClass, -1);
  }

  /** How many waiting gangs go before this one. */
  indexOf(job: Pick<Job, "gang" | "arrival">): number {
    return firstIndex(this.waiting, (other) => inQueueOrder(other, job) >= 0);
  }

  usage(): QueueUsage {
    const usage: QueueUsage = {
      usedGpus: 0,
      borrowedGpus: 0,
      running: this.jobs - this.waiting.length,
      pending: this.waiting.length,
      models: [],
    };
    for (const [model, { running, stopping, guaranteed }] of this.#accounts) {
      const usedGpus = running + stopping;
      const borrowedGpus = Math.max(0, usedGpus - guaranteed);
      if (usedGpus > 0) usage.models.push({ model, usedGpus, borrowedGpus });
      usage.usedGpus += usedGpus;
      usage.borrowedGpus += borrowedGpus;
    }
    usage.models.sort((a, b) => ascending(a.model, b.model));
    return usage;
  }

  #applyQuota(model: string, account: Account): void {
    const quota = quotaFor(model, this.#policy.quotas);
    account.max = quota?.max ?? Number.POSITIVE_INFINITY;
    account.guaranteed = Math.min(quota?.guaranteed ?? 0, account.max);
  }
}

export function quotaFor(model: string, quotas: readonly Quota[]): Quota | undefined {
  return quotas.find((each) => sameName(model, each.model)) ?? quotas.find((each) => !each.model);
}

/** Whether the queue's guarantee has room for the gang. */
export function isEntitled({ queue, shape }: Job, pool: Pool): boolean {
  const { committed, guaranteed } = queue.account(pool.name);
  return committed + shape.gpus <= guaranteed;
}
