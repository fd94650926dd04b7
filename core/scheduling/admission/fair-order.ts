import { firstIndex, leastOf } from "../../lib/collections.ts";
import { optionsOf } from "../placement/eligible-pools.ts";
import { inQueueOrder, isEntitled, type Job, type Queue } from "../state/queue.ts";
import type { Ledger } from "../state/state.ts";

const FEW_LANES = 64;

/** A place in a queue, which may change between one turn and the next. */
interface Cursor {
  readonly queue: Queue;
  /** The last job that was dealt with. */
  last: Job | undefined;
  /** Where the job after it was when last seen. */
  index: number;
}

/** Deals out each waiting job's turn once: in order within a queue, and by fair share between queues. */
export class Turns {
  readonly #ledger: Ledger;
  readonly #sweep: number;
  readonly #reservers: readonly Job[];
  readonly #cursors: Set<Cursor>;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
    this.#sweep = ++ledger.sweeps;
    this.#reservers = [...ledger.reservations.values()].map(({ job }) => job);
    this.#cursors = new Set(ledger.queues.values().map((queue) => ({ queue, last: undefined, index: 0 })));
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
            heads.map((each) => this.#standingOf(each)),
            compareStandings,
          )
        : heads[0];
    if (!head) return undefined;
    head.cursor.last = head.job;
    head.cursor.index++;
    return head.job;
  }

  /** Spares the jobs like this one their turn. */
  skipLaneOf({ lane }: Job): void {
    lane.blockedIn = this.#sweep;
  }

  #advance(cursor: Cursor): Job | undefined {
    const { queue, last } = cursor;
    const isAfter = (job: Job): boolean => !last || inQueueOrder(job, last) > 0;
    if (queue.waiting[cursor.index - 1] !== last) cursor.index = firstIndex(queue.waiting, isAfter);
    const from = cursor.index;
    for (let job = queue.waiting[from]; job; job = queue.waiting[++cursor.index]) {
      const skipped = job.lane.blockedIn === this.#sweep && job.runtime > job.lane.retryWithin;
      if (!job.claim && (!skipped || this.#reservers.includes(job))) return job;
      if (cursor.index === from && this.#isSpent(queue, isAfter)) break;
      cursor.last = job;
    }
    return undefined;
  }

  /** Whether every job left in a long line would be skipped. */
  #isSpent(queue: Queue, isAfter: (job: Job) => boolean): boolean {
    if (queue.lanes.size > FEW_LANES || this.#reservers.some((job) => job.queue === queue && isAfter(job)))
      return false;
    return queue.lanes.keys().every((lane) => lane.blockedIn === this.#sweep && lane.retryWithin < 0);
  }

  #standingOf({ cursor, job }: Head): Standing {
    const standing = { cursor, job, entitled: false, underGuarantee: false, share: 0 };
    for (const pool of optionsOf(this.#ledger, job).pools) {
      const { committed, guaranteed } = job.queue.account(pool.name);
      standing.entitled ||= isEntitled(job, pool);
      standing.underGuarantee ||= committed < guaranteed;
      standing.share += Math.max(0, committed - guaranteed) / job.queue.policy.weight;
    }
    return standing;
  }
}

interface Head {
  cursor: Cursor;
  job: Job;
}

interface Standing extends Head {
  entitled: boolean;
  underGuarantee: boolean;
  /** Borrowed GPUs of the models that the job can use, per unit of weight. */
  share: number;
}

function compareStandings(a: Standing, b: Standing): number {
  return (
    Number(b.entitled) - Number(a.entitled) ||
    Number(b.underGuarantee) - Number(a.underGuarantee) ||
    a.share - b.share ||
    a.job.gang.createdAt - b.job.gang.createdAt
  );
}
