import { bulkhead } from "cockatiel";

/** A read of up to this much is a small one. */
export const SMALL_READ_BYTES = 512 * 1024;
const MAX_WAITING = 16_384;

/**
 * Keeps the replies that are on their way from NATS under 50 MiB. At 64 MiB, NATS takes the connection
 * for a slow consumer and drops it, with every tenant's calls.
 */
export class ReplyBudget {
  readonly #small = bulkhead(32, MAX_WAITING);
  readonly #large = bulkhead(6, MAX_WAITING);

  /** Runs a read of at most 4 MiB when there is room for it. */
  read<T>(maxBytes: number, work: () => Promise<T>): Promise<T> {
    return (maxBytes <= SMALL_READ_BYTES ? this.#small : this.#large).execute(work);
  }
}
