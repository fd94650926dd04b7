import { z } from "zod";
import { backoffMs, jitter } from "../../core/lib/backoff.ts";
import { describeIssues } from "../../core/lib/errors.ts";
import {
  type KubeObject,
  keyOf,
  kubeObject,
  type ObjectRef,
  type Resource,
} from "../../crds/kubernetes/resource.ts";
import { pause } from "../clock/pause.ts";
import { Cache } from "./cache.ts";
import type { KubeClient, Scope } from "./client.ts";
import { describeFailure, hasStatus } from "./errors.ts";
import { watch } from "./watch.ts";

export interface WarningLogger {
  warn(details: object, message: string): void;
}

export interface InformerOptions extends Scope {
  log: WarningLogger;
}

/** An object that its schema refuses. It is kept apart, so that it harms no other. */
export interface Malformed extends KubeObject {
  problem: string;
  raw: unknown;
}

const RETRY = { firstMs: 200, longestMs: 5000 };
const UNSERVED_RETRY_MS = 60_000;
const versioned = z.object({
  metadata: z.object({
    name: z.string().default(""),
    namespace: z.string().optional(),
    resourceVersion: z.string(),
  }),
});

/** Kubernetes promises that, within a kind, these are decimal numbers that only grow. */
function isNewer(version: string, than: string): boolean {
  return version.length === than.length ? version > than : version.length > than.length;
}

/** A cache that lists and watches one kind, and recovers from any failure by itself. */
export class Informer<T extends KubeObject> extends Cache<T> {
  readonly resource: Resource<T>;
  readonly malformed: Cache<Malformed>;
  readonly #kube: KubeClient;
  readonly #scope: Scope;
  readonly #log: WarningLogger;
  readonly #firstList = Promise.withResolvers<void>();
  #served: Resource<T>;
  #synced = false;
  #failures = 0;
  #problem: string | undefined;
  #version = "";
  #nextList: PromiseWithResolvers<void> | undefined = this.#firstList;
  #interrupt = new AbortController();

  constructor(kube: KubeClient, resource: Resource<T>, { log, ...scope }: InformerOptions) {
    const onError = (err: unknown): void => log.warn({ err, kind: resource.kind }, "a cache listener failed");
    super(onError);
    this.malformed = new Cache(onError);
    this.resource = resource;
    this.#served = resource;
    this.#kube = kube;
    this.#scope = scope;
    this.#log = log;
  }

  /** The kind, in the version that this cluster serves. */
  get served(): Resource<T> {
    return this.#served;
  }

  /** Whether the first list is in. */
  get synced(): boolean {
    return this.#synced;
  }

  /** False while the API server cannot be listed or watched, so that the cache may be behind. */
  get healthy(): boolean {
    return this.#synced && this.#failures === 0;
  }

  /** Why it last failed to list or watch, while it is not healthy. */
  get problem(): string | undefined {
    return this.healthy ? undefined : this.#problem;
  }

  whenSynced(): Promise<void> {
    return this.#firstList.promise;
  }

  /** Lists again, and resolves once the cache holds every write made before this call. */
  refresh(): Promise<void> {
    this.#nextList ??= Promise.withResolvers();
    this.#interrupt.abort();
    return this.#nextList.promise;
  }

  /** From the cache, or from the API server for an object too new to be in it. */
  async getOrFetch(ref: ObjectRef): Promise<T | undefined> {
    return this.get(keyOf(ref)) ?? this.#kube.get(this.resource, ref);
  }

  /** Takes in the reply to a write of our own, so that the next read sees it before the watch does. */
  absorb(object: T): void {
    const version = object.metadata.resourceVersion;
    if (isNewer(version, this.#version) && this.#isNews(keyOf(object.metadata), version)) this.set(object);
  }

  /** Keeps the cache current until `signal` aborts. It never rejects. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      this.#interrupt = new AbortController();
      const round = AbortSignal.any([signal, this.#interrupt.signal]);
      try {
        if (this.#nextList) await this.#list(round);
        await this.#watch(round);
      } catch (error) {
        if (round.aborted) continue;
        if (this.resource.fallbacks && hasStatus(error, 404)) await this.#fallBack(round);
        else await this.#recover(error, round);
      }
    }
  }

  /** Tries the next version. After the last, the kind has no objects until the cluster is upgraded. */
  async #fallBack(signal: AbortSignal): Promise<void> {
    const versions = [this.resource.apiVersion, ...(this.resource.fallbacks ?? [])];
    const apiVersion = versions[versions.indexOf(this.#served.apiVersion) + 1];
    this.#served = apiVersion ? { ...this.resource, apiVersion } : this.resource;
    if (!apiVersion) {
      for (const key of this.#versions().keys()) this.#forget(key);
      this.#listed("");
      await pause(UNSERVED_RETRY_MS, signal);
    }
    this.#nextList ??= Promise.withResolvers();
  }

  async #recover(error: unknown, signal: AbortSignal): Promise<void> {
    // 410: our version has been compacted away. 504: the server is behind it, as after a restore.
    if (hasStatus(error, 410, 504)) this.#nextList ??= Promise.withResolvers();
    this.#failures++;
    this.#problem = describeFailure(error);
    if (!hasStatus(error, 410)) {
      this.#log.warn({ kind: this.resource.kind, error: this.#problem }, "cannot watch; trying again");
    }
    await pause(jitter(backoffMs(this.#failures, RETRY)), signal);
  }

  async #list(signal: AbortSignal): Promise<void> {
    const before = this.#versions();
    const listed = new Set<string>();
    let version = "";
    for await (const page of this.#kube.with({ signal }).pages(this.#served, this.#scope)) {
      version = page.resourceVersion;
      for (const item of page.items) {
        const { metadata } = versioned.parse(item);
        const key = keyOf(metadata);
        // The list outranks all that we knew before it began, even if versions went back in a restore.
        const outdated =
          this.#versionOf(key) === before.get(key) && before.get(key) !== metadata.resourceVersion;
        if (outdated || this.#isNews(key, metadata.resourceVersion)) this.#store(key, item);
        listed.add(key);
      }
    }
    signal.throwIfAborted();
    for (const [key, known] of this.#versions()) {
      const absorbedSince = known !== before.get(key) && isNewer(known, version);
      if (!listed.has(key) && !absorbedSince) this.#forget(key);
    }
    this.#listed(version);
  }

  #listed(version: string): void {
    this.#version = version;
    this.#synced = true;
    this.#failures = 0;
    this.#nextList?.resolve();
    this.#nextList = undefined;
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const from = this.#version;
    const events = watch(this.#kube, this.#served, { ...this.#scope, resourceVersion: from, signal });
    const settled = setTimeout(() => (this.#failures = 0), 1000);
    try {
      for await (const { type, object } of events) {
        const { metadata } = versioned.parse(object);
        const key = keyOf(metadata);
        this.#version = metadata.resourceVersion;
        if (type === "BOOKMARK") continue;
        // A deletion can carry the very version that the reply to our own last write did.
        if (type === "DELETED" && !isNewer(this.#versionOf(key) ?? "", this.#version)) this.#forget(key);
        else if (this.#isNews(key, this.#version)) this.#store(key, object);
      }
    } finally {
      clearTimeout(settled);
    }
    // A busy watch is often closed, and resumes at once. One that ends with nothing must not spin.
    if (this.#version === from) await pause(RETRY.firstMs, signal);
  }

  #versions(): Map<string, string> {
    const objects = [...this.values(), ...this.malformed.values()];
    return new Map(objects.map(({ metadata }) => [keyOf(metadata), metadata.resourceVersion]));
  }

  #versionOf(key: string): string | undefined {
    return (this.get(key) ?? this.malformed.get(key))?.metadata.resourceVersion;
  }

  #isNews(key: string, version: string): boolean {
    return isNewer(version, this.#versionOf(key) ?? "");
  }

  #store(key: string, raw: unknown): void {
    const parsed = this.resource.schema.safeParse(raw);
    if (parsed.success) {
      this.malformed.delete(key);
      this.set(parsed.data);
      return;
    }
    const problem = describeIssues(parsed.error);
    this.#log.warn({ kind: this.resource.kind, key, problem }, "cannot read an object");
    this.malformed.set({ ...kubeObject.parse(raw), problem, raw });
    this.delete(key);
  }

  #forget(key: string): void {
    this.malformed.delete(key);
    this.delete(key);
  }
}
