import { leastOf } from "./collections.ts";
import type { Ledger } from "./ledger.ts";
import { optionsOf } from "./options.ts";
import { isEntitled, type Job } from "./queue.ts";

interface Cursor {
  readonly jobs: readonly Job[];
  index: number;
}

/** Deals out each waiting job's turn once: in order within a queue, and by fair share between queues. */
export class Turns {
  readonly #ledger: Ledger;
  readonly #sweep: number;
  readonly #reservers: readonly Job[];
  #cursors: Cursor[];

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
    this.#sweep = ++ledger.sweeps;
    this.#reservers = [...ledger.reservations.values()].map(({ job }) => job);
    this.#cursors = [...ledger.queues.values()].map(({ waiting }) => ({ jobs: waiting.slice(), index: 0 }));
  }

  next(): Job | undefined {
    this.#cursors = this.#cursors.filter((cursor) => this.#advance(cursor));
    const cursor =
      this.#cursors.length > 1
        ? leastOf(
            this.#cursors.map((each) => this.#standingOf(each)),
            compareStandings,
          )?.cursor
        : this.#cursors[0];
    return cursor?.jobs[cursor.index++];
  }

  /** Spares the jobs like this one their turn. */
  skipLaneOf({ lane }: Job): void {
    lane.blockedIn = this.#sweep;
  }

  #advance(cursor: Cursor): boolean {
    for (; cursor.index < cursor.jobs.length; cursor.index++) {
      const job = cursor.jobs[cursor.index] as Job;
      const skipped = job.lane.blockedIn === this.#sweep && job.runtime > job.lane.retryWithin;
      if (job.waiting && !job.claim && (!skipped || this.#reservers.includes(job))) return true;
    }
    return false;
  }

  #standingOf(cursor: Cursor): Standing {
    const job = cursor.jobs[cursor.index] as Job;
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

interface Standing {
  cursor: Cursor;
  job: Job;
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
