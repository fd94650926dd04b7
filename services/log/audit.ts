import { pause } from "../../backends/clock/pause.ts";
import { hasStatus } from "../../backends/kube/errors.ts";
import type { WarningLogger } from "../../backends/kube/informer.ts";
import { backoffMs, jitter } from "../../core/lib/backoff.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { EntryRef, NewEntry } from "../../core/log/entry.ts";
import { isLogError } from "../../core/log/errors.ts";
import { AUDIT_LOG } from "../../crds/schemas/log.ts";
import { type Logs, TUTTI_AUTHOR } from "./logs.ts";

const MAX_POSTED = 10_000;
const POSTED_AN_APPEND = 30;
const ATTEMPTS = 25;
const RETRY = { firstMs: 250, longestMs: 15_000 };

/** Tutti's own events, in the Log `tutti-audit` of the namespace concerned, which is made on first use. */
export class Audit {
  readonly #logs: Logs;
  readonly #log: WarningLogger;
  readonly #signal: AbortSignal;
  readonly #posted = new Map<string, NewEntry[]>();
  #count = 0;

  constructor(logs: Logs, log: WarningLogger, signal: AbortSignal) {
    this.#logs = logs;
    this.#log = log;
    this.#signal = signal;
  }

  /** Posted entries that are not yet written. */
  get backlog(): number {
    return this.#count;
  }

  /** Resolves once the entries are on disk. Give them ids, and a retry stores nothing twice. */
  async record(namespace: string, ...entries: NewEntry[]): Promise<EntryRef[]> {
    const log = { namespace, name: AUDIT_LOG };
    await this.#logs.ensure(log);
    return this.#logs.append(log, { author: TUTTI_AUTHOR, entries, system: true });
  }

  /** For a caller that cannot wait. It keeps the order and retries for some minutes, but dies with the process. */
  post(namespace: string, entry: NewEntry): void {
    if (this.#count >= MAX_POSTED) {
      this.#log.warn({ namespace, type: entry.type }, "dropped an audit entry: too many are waiting");
      return;
    }
    const waiting = this.#posted.get(namespace) ?? [];
    waiting.push({ ...entry, id: entry.id ?? crypto.randomUUID() });
    this.#count += 1;
    if (this.#posted.has(namespace)) return;
    this.#posted.set(namespace, waiting);
    void this.#drain(namespace, waiting);
  }

  async #drain(namespace: string, waiting: NewEntry[]): Promise<void> {
    while (waiting.length > 0) {
      const entries = waiting.splice(0, POSTED_AN_APPEND);
      await this.#deliver(namespace, entries);
      this.#count -= entries.length;
    }
    this.#posted.delete(namespace);
  }

  async #deliver(namespace: string, entries: NewEntry[]): Promise<void> {
    for (let attempt = 1; !this.#signal.aborted; attempt++) {
      try {
        await this.record(namespace, ...entries);
        return;
      } catch (error) {
        const hopeless =
          isLogError(error, "invalid") || isLogError(error, "too-large") || hasStatus(error, 403, 404);
        if (hopeless || attempt === ATTEMPTS) {
          this.#log.warn(
            { namespace, entries: entries.length, error: messageOf(error) },
            "dropped audit entries",
          );
          return;
        }
      }
      await pause(jitter(backoffMs(attempt, RETRY)), this.#signal);
    }
  }
}
