import { pause } from "../../pause.ts";
import type { Etcd } from "../client.ts";
import { remove } from "../transaction.ts";
import { keys } from "./layout.ts";
import type { LeaseMirror } from "./mirror.ts";

/** For this long, the waiters of a replica that died still stand in line. */
const SESSION_TTL_SECONDS = 4;
const KEEP_ALIVE_MS = 1000;

/** The etcd lease on which this replica's waiters hang, so that they leave the line when it dies. */
export class Session {
  /** The requests that are open here. */
  readonly present = new Set<string>();
  readonly #etcd: Etcd;
  readonly #mirror: LeaseMirror;
  #id: Promise<string> | undefined;

  constructor(etcd: Etcd, mirror: LeaseMirror) {
    this.#etcd = etcd;
    this.#mirror = mirror;
  }

  id(): Promise<string> {
    this.#id ??= this.#etcd.grantLease(SESSION_TTL_SECONDS).catch((error: unknown) => {
      this.#id = undefined;
      throw error;
    });
    return this.#id;
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      // The mirror reports an outage; here the next round is the retry.
      await this.#tend().catch(() => {});
      await pause(KEEP_ALIVE_MS, signal);
    }
  }

  async #tend(): Promise<void> {
    const id = await this.#id;
    if (id === undefined) return;
    if ((await this.#etcd.keepAlive(id)) === 0) {
      this.#id = undefined;
      return;
    }
    // One who left while etcd was out of reach would otherwise block the line for as long as this replica lives.
    for (const { lease, builder } of this.#mirror.leases()) {
      for (const waiter of builder.waitersOfSession(id)) {
        if (this.present.has(waiter.id)) continue;
        await this.#etcd.transact({ apply: [remove(keys.waiter(lease, waiter.id))] });
      }
    }
  }
}
