import { pause } from "../../backends/clock/pause.ts";
import type { ConsumerGroup } from "../../backends/jetstream/log/consumer-group.ts";
import type { LogName } from "../../backends/jetstream/log/layout.ts";
import type { Range, StoredLog } from "../../backends/jetstream/log/log.ts";
import type { FollowOptions, Page } from "../../backends/jetstream/log/reader.ts";
import type { LogStore } from "../../backends/jetstream/log/store.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { unless } from "../../backends/kube/errors.ts";
import type { Informer } from "../../backends/kube/informer.ts";
import type { EntryPage } from "../../core/log/api.ts";
import { checkFence, draftEntries } from "../../core/log/draft.ts";
import type { EntryRef, Fence, NewEntry } from "../../core/log/entry.ts";
import { LogError, tampered } from "../../core/log/errors.ts";
import { parseCheckpoint } from "../../core/log/note.ts";
import { objectName } from "../../crds/fields.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { isReservedLog, type Log, type LogSpec, logs } from "../../crds/schemas/log.ts";

/** The author of what Tutti itself records. Kubernetes keeps `system:` names from users. */
export const TUTTI_AUTHOR = "system:tutti";

const PROVISIONING_MS = 5000;

export interface OpenLog {
  object: Log;
  /** For reading. Append through `Logs`, which keeps the object's rules. */
  stored: StoredLog;
}

export interface AppendRequest {
  /** The authenticated caller, or TUTTI_AUTHOR. */
  author: string;
  entries: readonly NewEntry[];
  fence?: Fence | undefined;
  /** Tutti is writing, if on someone's behalf, so the Log may be a `tutti-…` one. */
  system?: boolean;
}

/** The way in to Logs for routes and other kinds, on every replica. The caller has checked RBAC. */
export class Logs {
  readonly #store: LogStore;
  readonly #objects: Informer<Log>;
  readonly #kube: KubeClient;
  /** For each Log that has been followed: aborts when it is deleted or started afresh. */
  readonly #lives = new Map<string, AbortController>();
  readonly #making = new Map<string, Promise<void>>();
  readonly #pinned = new WeakMap<Log, StoredLog>();

  constructor(store: LogStore, objects: Informer<Log>, kube: KubeClient) {
    this.#store = store;
    this.#objects = objects;
    this.#kube = kube;
    objects.subscribe((key, current, previous) => {
      if (previous && !current) store.forget(nameOf(previous));
      if (previous?.status.epoch && previous.status.epoch !== current?.status.epoch) {
        this.#lives.get(key)?.abort();
        this.#lives.delete(key);
      }
    });
  }

  /** As far as this replica's cache knows. */
  has(log: LogName): boolean {
    return this.#objects.get(keyOf(log)) !== undefined;
  }

  /** Waits a moment for a Log that has only just been made. */
  async open(log: LogName): Promise<OpenLog> {
    const deadline = performance.now() + PROVISIONING_MS;
    for (;;) {
      const object = this.#objects.get(keyOf(log)) ?? (await this.#fetch(log));
      const opened = this.peek(object);
      if (opened) return opened;
      const stalled = object.status.conditions.some(
        ({ type, status }) => type === "Stalled" && status === "True",
      );
      if (stalled || performance.now() > deadline) throw notReady(object);
      await pause(20);
    }
  }

  /** Undefined until the controller has given the Log its stream. */
  peek(object: Log): OpenLog | undefined {
    const { epoch, checkpoint } = object.status;
    if (!epoch) return undefined;
    const stored = this.#store.open({ ...nameOf(object), epoch });
    if (checkpoint && this.#pinned.get(object) !== stored) {
      stored.tree.pin(parseCheckpoint(checkpoint));
      this.#pinned.set(object, stored);
    }
    return { object, stored };
  }

  /** Makes a Log for Tutti's own use unless it exists, and opens it. */
  async ensure(log: LogName, spec: Partial<LogSpec> = {}, metadata: object = {}): Promise<OpenLog> {
    const key = keyOf(log);
    if (!this.has(log) && !this.#making.has(key)) {
      const manifest = { metadata: { ...metadata, namespace: log.namespace, name: log.name }, spec };
      const making = unless(this.#kube.create(logs, manifest), 409).then(
        (made) => made && this.#objects.absorb(made),
      );
      this.#making.set(
        key,
        making.finally(() => this.#making.delete(key)),
      );
    }
    await this.#making.get(key);
    return this.open(log);
  }

  /** Resolves once the entries are on disk. They are stored together or not at all. */
  async append(log: LogName, { author, entries, fence, system }: AppendRequest): Promise<EntryRef[]> {
    if (isReservedLog(log.name) && !system) {
      throw new LogError("read-only", `only Tutti appends to ${log.name}, as to any Log named tutti-…`);
    }
    if (fence) checkFence(fence);
    const opened = await this.open(log);
    const { source, redact } = opened.object.spec;
    if (source) throw new LogError("read-only", `${log.name} is a copy of ${source.log}; append to that Log`);
    requireSound(opened);
    return opened.stored.append({ drafts: draftEntries(entries, { author, redact }), fence });
  }

  /** A Log that was tampered with can still be read, so that the damage can be found. */
  async read(log: LogName, range: Range): Promise<EntryPage> {
    const { object, stored } = await this.open(log);
    const page = await stored.read(range);
    const { tampered: how, firstIndex } = object.status;
    // What someone else removed from the front has not expired.
    return how ? { ...page, firstIndex, tampered: how } : page;
  }

  /** Pages from `start` on, until `signal` aborts. It throws when the Log is deleted, or NATS stays away. */
  async follow(log: LogName, { signal, ...selection }: FollowOptions): Promise<AsyncGenerator<Page>> {
    const { stored } = await this.open(log);
    const life = this.#lives.get(keyOf(log)) ?? new AbortController();
    this.#lives.set(keyOf(log), life);
    return (async function* (): AsyncGenerator<Page> {
      yield* stored.follow({ ...selection, signal: AbortSignal.any([signal, life.signal]) });
      if (life.signal.aborted) throw new LogError("not-found", `the Log ${log.name} was deleted`);
    })();
  }

  /** Workers act on what they are given, so they get nothing from a Log that was tampered with. */
  async queue(log: LogName, group: string): Promise<ConsumerGroup> {
    const opened = await this.open(log);
    requireSound(opened);
    return opened.stored.queue(group);
  }

  /** The newest checkpoint. A Log that was tampered with keeps the last one from before. */
  async checkpoint(log: LogName): Promise<string> {
    const opened = await this.open(log);
    const last = opened.object.status.checkpoint;
    if (last && flawOf(opened)) return last;
    requireSound(opened);
    return opened.stored.checkpoint().catch((error: unknown) => {
      if (last && error instanceof LogError && error.problem === "tampered") return last;
      throw error;
    });
  }

  async #fetch(log: LogName): Promise<Log> {
    const object = objectName.safeParse(log.name).success ? await this.#kube.get(logs, log) : undefined;
    if (!object)
      throw new LogError("not-found", `there is no Log ${log.name} in the namespace ${log.namespace}`);
    this.#objects.absorb(object);
    return object;
  }
}

export function nameOf({ metadata }: Log): LogName {
  return { namespace: metadata.namespace ?? "", name: metadata.name };
}

/** Why nothing may be added to the Log or copied from it, if so. */
export function flawOf({ object, stored }: OpenLog): LogError | undefined {
  const { tampered: how, verifierKey } = object.status;
  if (how) return tampered(`the Log ${object.metadata.name} was tampered with: ${how}`);
  return verifierKey === stored.signer.verifierKey ? undefined : notReady(object);
}

function requireSound(opened: OpenLog): void {
  const flaw = flawOf(opened);
  if (flaw) throw flaw;
}

function notReady({ metadata, status }: Log): LogError {
  const why = status.conditions.find(({ type }) => type === "Ready")?.message;
  return new LogError("unavailable", `the Log ${metadata.name} is not ready${why ? `: ${why}` : ""}`);
}
