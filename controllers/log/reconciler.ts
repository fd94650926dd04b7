import { JetStreamApiError } from "@nats-io/jetstream";
import { pause } from "../../backends/clock/pause.ts";
import { EtcdError } from "../../backends/etcd/errors.ts";
import type { LogAnchors } from "../../backends/etcd/log/anchors.ts";
import { UnreadableRecordError } from "../../backends/etcd/records.ts";
import { NatsUnavailableError } from "../../backends/jetstream/connection.ts";
import { streamName } from "../../backends/jetstream/log/layout.ts";
import type { LogStore } from "../../backends/jetstream/log/store.ts";
import type { Index } from "../../backends/kube/cache.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { NewerFormatError } from "../../core/log/errors.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { keyOf, refOf } from "../../crds/kubernetes/resource.ts";
import { type Log, type LogSpec, type LogStatus, logs } from "../../crds/schemas/log.ts";
import { type Logs, nameOf } from "../../services/log/logs.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { NoNews, Outcome, Reconciler, Triggers } from "../runtime/reconciler.ts";
import { DerivedLogs, sourceKeyOf } from "./derived-logs.ts";
import { LogMaintainer, tamperedOutcome } from "./maintainer.ts";
import { LogOwnership } from "./ownership.ts";

/** A busy Log's status is written at most this often. */
const MIRROR_MS = 2000;
const IDLE_MS = 60_000;
const UNSOUND_MS = 10_000;
const SWEEP_MS = 10 * 60_000;

export interface LogReconcilerDeps {
  store: LogStore;
  logs: Logs;
  anchors: LogAnchors;
  /** Looks Logs up by the values of `dependenciesOf`. */
  dependents: Index<Log>;
}

/** What should bring a Log back: its stream, its namespace and its source. No two of these look alike. */
export function dependenciesOf(log: Log): string[] {
  const name = nameOf(log);
  return [streamName(name), name.namespace, sourceKeyOf(log) ?? []].flat();
}

interface Watched {
  maintainer: LogMaintainer;
  /** The UID and generation at the last look, and when the next may be. */
  version: string;
  notBefore: number;
}

export class LogReconciler implements Reconciler<LogSpec, LogStatus> {
  readonly kind = logs;
  readonly #deps: LogReconcilerDeps;
  readonly #leadership: Leadership;
  readonly #ownership: LogOwnership;
  readonly #derived: DerivedLogs;
  readonly #watched = new Map<string, Watched>();

  constructor(deps: LogReconcilerDeps, leadership: Leadership) {
    this.#deps = deps;
    this.#leadership = leadership;
    this.#ownership = new LogOwnership(deps.store, deps.anchors, leadership.kube);
    this.#derived = new DerivedLogs(deps.logs, leadership.informers.of(logs), leadership);
  }

  watch(triggers: Triggers): void {
    const { informers, signal } = this.#leadership;
    const lookAtDependents = (dependency: string, delayMs = 0): void => {
      for (const { metadata } of this.#deps.dependents(dependency))
        triggers.addAfter(keyOf(metadata), delayMs);
    };
    informers.of(logs).subscribe((key, current, previous) => {
      if (previous && !current) this.#ownership.noteDeleted(previous);
      lookAtDependents(key);
    }, signal);
    informers.of(namespaces).subscribe((name) => lookAtDependents(name), signal);
    const stopListening = this.#deps.store.signals.listen(({ stream, kind }) => {
      lookAtDependents(stream, kind === "altered" ? 0 : MIRROR_MS / 4);
    });
    signal.addEventListener("abort", stopListening, { once: true });
    void this.#sweep(triggers);
  }

  async reconcile(log: Log): Promise<Outcome<LogStatus> | NoNews> {
    const holdup = this.#derived.keep(log);
    const watched = this.#watch(log);
    const version = `${log.metadata.uid} ${log.metadata.generation}`;
    const early = watched.notBefore - performance.now();
    if (watched.version === version && early > 0) return { againInMs: early };
    const outcome = await this.#look(log, watched.maintainer).catch((error: unknown) =>
      failureOutcome(log, error),
    );
    if (!outcome) return { againInMs: MIRROR_MS };
    const againInMs = Math.min(
      outcome.againInMs ?? IDLE_MS,
      outcome.state === "Ready" ? IDLE_MS : UNSOUND_MS,
    );
    watched.version = version;
    watched.notBefore = performance.now() + (againInMs === 0 ? MIRROR_MS / 4 : MIRROR_MS);
    return { ...outcome, ...(outcome.state === "Ready" && holdup), againInMs };
  }

  async gone(key: string): Promise<void> {
    const { namespace = "", name } = refOf(key);
    this.#derived.stop(key);
    this.#watched.delete(key);
    await this.#ownership.release({ namespace, name });
  }

  async #look(log: Log, maintainer: LogMaintainer): Promise<Outcome<LogStatus> | undefined> {
    const namespace = this.#leadership.informers.of(namespaces).get(nameOf(log).namespace);
    const claimed = await this.#ownership.claim(log, namespace);
    return claimed && "anchor" in claimed ? maintainer.look(log, claimed) : claimed;
  }

  #watch(log: Log): Watched {
    const key = keyOf(log.metadata);
    const { store, anchors } = this.#deps;
    const watched = this.#watched.get(key) ?? {
      maintainer: new LogMaintainer(nameOf(log), store, anchors),
      version: "",
      notBefore: 0,
    };
    this.#watched.set(key, watched);
    return watched;
  }

  /** Finds the Logs that were deleted while no leader was watching. */
  async #sweep(triggers: Triggers): Promise<void> {
    const { informers, signal } = this.#leadership;
    while (!signal.aborted) {
      const names = await this.#deps.anchors.names().catch(() => undefined);
      for (const key of names?.map(keyOf) ?? []) {
        if (!informers.of(logs).get(key)) triggers.addInBackground(key);
      }
      await pause(names ? SWEEP_MS : UNSOUND_MS, signal);
    }
  }
}

/** An outage says so in a condition, but never hides that a Log was tampered with. */
function failureOutcome({ status }: Log, error: unknown): Outcome<LogStatus> {
  const message = messageOf(error);
  if (status.tampered) return tamperedOutcome(status.tampered, status.epoch);
  if (error instanceof NewerFormatError || error instanceof UnreadableRecordError)
    return { state: "Stalled", reason: "UnknownFormat", message };
  if (error instanceof JetStreamApiError)
    return { state: "Stalled", reason: "StreamRefused", message: `NATS says: ${message}` };
  if (!(error instanceof NatsUnavailableError || error instanceof EtcdError)) throw error;
  const reason = error instanceof EtcdError ? "EtcdUnavailable" : "NatsUnavailable";
  return { state: "Reconciling", reason, message, againInMs: MIRROR_MS };
}
