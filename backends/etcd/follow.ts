import type { IWatchResponse } from "etcd3";
import { backoffMs, jitter } from "../../core/lib/backoff.ts";
import { pause } from "../clock/pause.ts";
import type { Etcd } from "./client.ts";
import { EtcdError } from "./errors.ts";
import { rangeOf } from "./keys.ts";
import { type Entry, entryOf } from "./transaction.ts";

/** A deleted entry has only its key and `modRevision`. */
export interface Change {
  deleted: boolean;
  entry: Entry;
}

export interface Follower {
  /** Everything below the prefix: at the start, and after every break. */
  reset(entries: Entry[]): void;
  /** What happened next, in order. A transaction is never split. */
  apply(changes: Change[]): void;
  /** Nothing more is known until the next `reset`. */
  broken(error: unknown): void;
}

const RETRY = { firstMs: 25, longestMs: 500 };

/**
 * Keeps a follower up to date with a prefix until `signal` aborts. After a break it lists again rather than
 * resume from a revision, which compaction may have dropped and a restore may have given to other data.
 */
export async function follow(
  etcd: Etcd,
  prefix: string,
  follower: Follower,
  signal: AbortSignal,
): Promise<void> {
  let failures = 0;
  while (!signal.aborted) {
    const startedAt = performance.now();
    try {
      await followOnce(etcd, prefix, follower, signal);
    } catch (error) {
      if (!signal.aborted) follower.broken(error);
    }
    failures = performance.now() - startedAt > RETRY.longestMs ? 1 : failures + 1;
    await pause(jitter(backoffMs(failures, RETRY)), signal);
  }
}

async function followOnce(
  etcd: Etcd,
  prefix: string,
  follower: Follower,
  signal: AbortSignal,
): Promise<never> {
  const { entries, revision } = await etcd.list(prefix);
  const stream = await etcd.openWatch();
  const cancel = (): void => stream.cancel();
  // Cancelling raises an error, also once the loop below has stopped listening.
  stream.on("error", () => {});
  signal.addEventListener("abort", cancel);
  try {
    signal.throwIfAborted();
    stream.write({ create_request: { ...rangeOf(prefix), start_revision: revision + 1 } });
    follower.reset(entries);
    for await (const response of stream as AsyncIterable<IWatchResponse>) {
      if (response.canceled) {
        throw new EtcdError("Unavailable", `etcd ended a watch: ${response.cancel_reason || "compacted"}`);
      }
      if (response.events.length === 0) continue;
      follower.apply(
        response.events.map(({ type, kv }) => ({ deleted: type === "Delete", entry: entryOf(kv) })),
      );
    }
    throw new EtcdError("Unavailable", "etcd ended a watch");
  } finally {
    signal.removeEventListener("abort", cancel);
    cancel();
  }
}
