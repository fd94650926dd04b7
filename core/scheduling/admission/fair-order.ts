import { firstIndex, leastOf } from "../../lib/collections.ts";
import { eligiblePoolsOf } from "../placement/eligible-pools.ts";
import { inQueueOrder, isEntitled, type Job, type Queue } from "../state/queue.ts";
import type { SchedulerState } from "../state/state.ts";

const FEW_CLASSES = 64;

/** A place in a queue, which may change between one turn and the next. */
interface Cursor {
  readonly queue: Queue;
  /** The last job that was dealt with. */
  last: Job | undefined;
  /** Where the job after it was when last seen. */
  index: number;
}

/** Deals out each waiting job's turn once: in order within a queue, and by fair share between queues. */
export class FairOrder {
  readonly #cluster: SchedulerState;
  readonly #sweep: number;
  readonly #reservers: readonly Job[];
  readonly #cursors: Set<Cursor>;

  constructor(cluster: SchedulerState) {
    this.#cluster = cluster;
    this.#sweep = ++cluster.sweeps;
    this.#reservers = [...cluster.reservations.values()].map(({ job }) => job);
    this.#cursors = new Set(cluster.queues.values().map((queue) => ({ queue, last: undefined, index: 0 })));
  }

  next(): Job | undefined {
    const heads: Head[] = [];
    for (const cursor of this.#cursors) {
      const job = this.#advance(cursor);
      if (job) heads.push({ cursor, job });
      else this.#cursors.delete(cursor);
    }
    const head =
      heads.length > 1
        ? leastOf(
            heads.map((each) => this.#fairShareOf(each)),
            compareFairShares,
          )
        : heads[0];
    if (!head) return undefined;
    head.cursor.last = head.job;
    head.cursor.index++;
    return head.job;
  }

  /** Spares the jobs like this one their turn. */
  skipClassOf({ jobClass }: Job): void {
    jobClass.blockedIn = this.#sweep;
  }

  #advance(cursor: Cursor): Job | undefined {
    const { queue, last } = cursor;
    const isAfter = (job: Job): boolean => !last || inQueueOrder(job, last) > 0;
    if (queue.waiting[cursor.index - 1] !== last) cursor.index = firstIndex(queue.waiting, isAfter);
    const from = cursor.index;
    for (let job = queue.waiting[from]; job; job = queue.waiting[++cursor.index]) {
      const skipped = job.jobClass.blockedIn === this.#sweep && job.runtime > job.jobClass.retryWithin;
      if (!job.allocation && (!skipped || this.#reservers.includes(job))) return job;
      if (cursor.index === from && this.#isSpent(queue, isAfter)) break;
      cursor.last = job;
    }
    return undefined;
  }

  /** Whether every job left in a long line would be skipped. */
  #isSpent(queue: Queue, isAfter: (job: Job) => boolean): boolean {
    if (
      queue.jobClasses.size > FEW_CLASSES ||
      this.#reservers.some((job) => job.queue === queue && isAfter(job))
    )
      return false;
    return queue.jobClasses
      .keys()
      .every((jobClass) => jobClass.blockedIn === this.#sweep && jobClass.retryWithin < 0);
  }

  #fairShareOf({ cursor, job }: Head): FairShare {
    const fairShare = { cursor, job, entitled: false, underGuarantee: false, share: 0 };
    for (const pool of eligiblePoolsOf(this.#cluster, job).pools) {
      const { committed, guaranteed } = job.queue.account(pool.name);
      fairShare.entitled ||= isEntitled(job, pool);
      fairShare.underGuarantee ||= committed < guaranteed;
      fairShare.share += Math.max(0, committed - guaranteed) / job.queue.policy.weight;
    }
    return fairShare;
  }
}

interface Head {
  cursor: Cursor;
  job: Job;
}

interface FairShare extends Head {
  entitled: boolean;
  underGuarantee: boolean;
  /** Borrowed GPUs of the models that the job can use, per unit of weight. */
  share: number;
}

function compareFairShares(a: FairShare, b: FairShare): number {
  return (
    Number(b.entitled) - Number(a.entitled) ||
    Number(b.underGuarantee) - Number(a.underGuarantee) ||
    a.share - b.share ||
    a.job.gang.createdAt - b.job.gang.createdAt
  );
}
