import {
  type Deliveries,
  type Delivery,
  type NextRequest,
  nextReply,
  type Verdict,
} from "../../../core/log/api.ts";
import type { Entry } from "../../../core/log/entry.ts";
import { retryThroughOutages } from "../reconnect.ts";
import { retrying } from "../retry.ts";
import type { Transport } from "../transport.ts";

const LONGEST_WAIT_MS = 5 * 60_000;
const RETRY_MS = 30_000;

export interface ConsumeOptions extends Pick<NextRequest, "start" | "ackWait" | "maxPending"> {
  /** Ends the loop, once the entry in hand is done. */
  signal?: AbortSignal | undefined;
  /** Hears what the handler threw; the entry comes again after `ackWait`. Without this, the loop ends with the error. */
  onError?: (error: unknown, delivery: Delivery) => void;
}

/** A work queue over a Log: each entry goes to one of the group's workers, at least once. */
export class LogGroup {
  readonly #transport: Transport;
  readonly #path: string;

  constructor(transport: Transport, path: string) {
    this.#transport = transport;
    this.#path = path;
  }

  /** Handles one entry at a time. An entry is kept from others while `handle` runs, and acknowledged when it returns. */
  async consume(
    handle: (entry: Entry, attempt: number) => unknown,
    options: ConsumeOptions = {},
  ): Promise<void> {
    const { signal, onError, ...settings } = options;
    while (!signal?.aborted) {
      const taken = await retryThroughOutages(() => this.next({ ...settings, wait: "1m" }, signal), signal);
      const delivery = taken?.deliveries[0];
      if (!delivery) continue;
      const receipts = [delivery.receipt];
      const keep = (): void => void this.#send(receipts, "working").catch(() => {});
      const keeping = setInterval(keep, (taken.ackWaitSeconds * 1000) / 3);
      try {
        await handle(delivery.entry, delivery.attempt);
      } catch (error) {
        if (!onError) throw error;
        onError(error, delivery);
        continue;
      } finally {
        clearInterval(keeping);
      }
      await this.acknowledge(receipts);
    }
  }

  next(body: NextRequest = {}, signal?: AbortSignal): Promise<Deliveries> {
    const timeoutMs = body.wait ? LONGEST_WAIT_MS + RETRY_MS : undefined;
    return this.#transport.json(nextReply, {
      method: "POST",
      path: `${this.#path}/next`,
      body,
      timeoutMs,
      signal,
    });
  }

  acknowledge(receipts: readonly string[], verdict: Verdict = "done"): Promise<void> {
    return retrying(() => this.#send(receipts, verdict), { forMs: RETRY_MS });
  }

  /** Forgets the group's position. */
  async delete(): Promise<void> {
    await this.#transport.text({ method: "DELETE", path: this.#path });
  }

  async #send(receipts: readonly string[], verdict: Verdict): Promise<void> {
    await this.#transport.text({ method: "POST", path: `${this.#path}/ack`, body: { receipts, verdict } });
  }
}
