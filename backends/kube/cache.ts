import { type KubeObject, keyOf } from "../../crds/kubernetes/resource.ts";

/** `current` is undefined after a deletion. An object made again under its name is a deletion and an addition. */
export type Listener<T> = (key: string, current: T | undefined, previous: T | undefined) => void;

/** Looks objects up by a value that they share. */
export type Index<T> = (value: string) => T[];

/** Objects by key, with indexes and change listeners. What it hands out is shared: never change it. */
export class Cache<T extends KubeObject> {
  readonly #objects = new Map<string, T>();
  readonly #indexers: Listener<T>[] = [];
  readonly #listeners = new Set<Listener<T>>();
  readonly #onError: (error: unknown) => void;

  /** `onError` gets what a listener throws, so that one listener cannot starve the rest. */
  constructor(onError: (error: unknown) => void) {
    this.#onError = onError;
  }

  get size(): number {
    return this.#objects.size;
  }

  get(key: string): T | undefined {
    return this.#objects.get(key);
  }

  values(): IteratorObject<T> {
    return this.#objects.values();
  }

  /** Tells `listener` of every object there now, then of each change, until `signal` aborts. */
  subscribe(listener: Listener<T>, signal?: AbortSignal): void {
    if (signal?.aborted) return;
    this.#listeners.add(listener);
    signal?.addEventListener("abort", () => this.#listeners.delete(listener), { once: true });
    for (const [key, object] of this.#objects) listener(key, object, undefined);
  }

  /** Adds an index, for the cache's lifetime. It is up to date before any listener is called. */
  index(valuesOf: (object: T) => string[]): Index<T> {
    const buckets = new Map<string, Map<string, T>>();
    const indexer: Listener<T> = (key, current, previous) => {
      for (const value of previous ? valuesOf(previous) : []) {
        const bucket = buckets.get(value);
        bucket?.delete(key);
        if (bucket?.size === 0) buckets.delete(value);
      }
      if (!current) return;
      for (const value of valuesOf(current))
        buckets.set(value, (buckets.get(value) ?? new Map()).set(key, current));
    };
    for (const [key, object] of this.#objects) indexer(key, object, undefined);
    this.#indexers.push(indexer);
    return (value) => [...(buckets.get(value)?.values() ?? [])];
  }

  set(object: T): void {
    const key = keyOf(object.metadata);
    if (this.#objects.get(key)?.metadata.uid !== object.metadata.uid) this.delete(key);
    const previous = this.#objects.get(key);
    this.#objects.set(key, object);
    this.#announce(key, object, previous);
  }

  delete(key: string): void {
    const previous = this.#objects.get(key);
    if (this.#objects.delete(key)) this.#announce(key, undefined, previous);
  }

  #announce(key: string, current: T | undefined, previous: T | undefined): void {
    for (const listener of [...this.#indexers, ...this.#listeners]) {
      try {
        listener(key, current, previous);
      } catch (error) {
        this.#onError(error);
      }
    }
  }
}
