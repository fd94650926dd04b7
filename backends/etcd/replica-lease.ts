import { pause } from "../clock/pause.ts";
import type { Etcd } from "./client.ts";

/** For this long, what hangs on the lease of a replica that died is still there. */
const SESSION_TTL_SECONDS = 4;
const KEEP_ALIVE_MS = 1000;

/** An etcd lease that lasts as long as this replica does. It is made on first use. */
export class ReplicaLease {
  /** What this replica means to have on its lease now. */
  readonly present = new Set<string>();
  readonly #etcd: Etcd;
  #id: Promise<string> | undefined;

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  id(): Promise<string> {
    this.#id ??= this.#etcd.grantLease(SESSION_TTL_SECONDS).catch((error: unknown) => {
      this.#id = undefined;
      throw error;
    });
    return this.#id;
  }

  /** `sweep` removes what could not be when etcd was out of reach, and would stay for as long as the replica lives. */
  async run(sweep: (replicaLeaseId: string) => Promise<void>, signal: AbortSignal): Promise<void> {
    const tend = async (): Promise<void> => {
      const id = await this.#id;
      if (id === undefined) return;
      if ((await this.#etcd.keepAlive(id)) === 0) this.#id = undefined;
      else await sweep(id);
    };
    while (!signal.aborted) {
      // Whoever watches etcd reports an outage; here the next round is the retry.
      await tend().catch(() => {});
      await pause(KEEP_ALIVE_MS, signal);
    }
  }
}
