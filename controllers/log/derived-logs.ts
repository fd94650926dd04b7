import { pause } from "../../backends/clock/pause.ts";
import type { Cache } from "../../backends/kube/cache.ts";
import type { Health } from "../../core/kube/conditions.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { draftEntry } from "../../core/log/draft.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { Log } from "../../crds/schemas/log.ts";
import { flawOf, type Logs, type OpenLog } from "../../services/log/logs.ts";
import type { Leadership } from "../runtime/loop.ts";

const RETRY_MS = 1000;

export function sourceKeyOf({ metadata, spec }: Log): string | undefined {
  return spec.source && keyOf({ namespace: metadata.namespace, name: spec.source.log });
}

/** Keeps each derived Log up with its source. The position is part of each commit, so an entry is copied once. */
export class DerivedLogs {
  readonly #logs: Logs;
  readonly #objects: Cache<Log>;
  readonly #leadership: Leadership;
  readonly #running = new Map<string, { version: string; stop: AbortController }>();

  constructor(logs: Logs, objects: Cache<Log>, leadership: Leadership) {
    this.#logs = logs;
    this.#objects = objects;
    this.#leadership = leadership;
  }

  /** Starts, restarts or stops the copying into this Log, and says what holds it up, if anything. */
  keep(log: Log): Health | undefined {
    const key = keyOf(log.metadata);
    const source = this.#sourceOf(log);
    const target = this.#logs.peek(log);
    if (!source || "state" in source || !target || flawOf(target)) {
      this.stop(key);
      return source && "state" in source ? source : undefined;
    }
    const version = [
      source.stored.address.epoch,
      target.stored.address.epoch,
      log.metadata.uid,
      log.spec.redact,
    ].join();
    if (this.#running.get(key)?.version === version) return undefined;
    this.stop(key);
    const stop = new AbortController();
    this.#running.set(key, { version, stop });
    void this.#persist(source, target, AbortSignal.any([stop.signal, this.#leadership.signal]));
    return undefined;
  }

  stop(key: string): void {
    this.#running.get(key)?.stop.abort();
    this.#running.delete(key);
  }

  #sourceOf(log: Log): OpenLog | Health | undefined {
    if (!log.spec.source) return undefined;
    if (this.#leadsBackTo(log)) {
      return { state: "Stalled", reason: "SourceCycle", message: "its sources lead back to this Log" };
    }
    const object = this.#objects.get(sourceKeyOf(log) ?? "");
    const source = object && this.#logs.peek(object);
    if (source && !flawOf(source)) return source;
    const message = `waiting for the Log ${log.spec.source.log}, which ${object ? "is not ready" : "does not exist"}`;
    return { state: "Reconciling", reason: "SourceUnavailable", message };
  }

  #leadsBackTo(log: Log): boolean {
    const visited = new Set<string>();
    let key = sourceKeyOf(log);
    while (key !== undefined && !visited.has(key)) {
      visited.add(key);
      const next = this.#objects.get(key);
      key = next && sourceKeyOf(next);
    }
    return visited.has(keyOf(log.metadata));
  }

  async #persist(source: OpenLog, target: OpenLog, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await copy(source, target, signal).catch((error: unknown) => {
        const details = { key: keyOf(target.object.metadata), error: messageOf(error) };
        if (!signal.aborted) this.#leadership.log.warn(details, "cannot copy to a derived Log; trying again");
      });
      await pause(RETRY_MS, signal);
    }
  }
}

async function copy(
  { stored: source }: OpenLog,
  { object, stored }: OpenLog,
  signal: AbortSignal,
): Promise<void> {
  const { epoch } = source.address;
  const copied = (await stored.tree.head()).source;
  let start = copied?.epoch === epoch ? copied.next : 0;
  for await (const { entries, next } of source.follow({ start, types: object.spec.source?.types, signal })) {
    const drafts = entries.map((entry) =>
      draftEntry(entry, { author: entry.author, redact: object.spec.redact }),
    );
    await stored.append({ drafts, source: { epoch, start, next } });
    start = next;
  }
}
