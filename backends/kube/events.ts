import { randomBytes } from "node:crypto";
import { bulkhead } from "cockatiel";
import { LRUCache } from "lru-cache";
import { messageOf } from "../../core/lib/errors.ts";
import { clip } from "../../crds/fields.ts";
import { events } from "../../crds/kubernetes/builtin.ts";
import type { KubeObject, ObjectRef, Resource } from "../../crds/kubernetes/resource.ts";
import type { KubeClient } from "./client.ts";
import { unless } from "./errors.ts";
import type { WarningLogger } from "./informer.ts";

export interface KubeEvent {
  type: "Normal" | "Warning";
  reason: string;
  message: string;
}

const MAX_WAITING = 4096;

/** Writes Events in the background, one at a time so that they never crowd out real work, and folds repeats. */
export class EventRecorder {
  readonly #kube: KubeClient;
  readonly #log: WarningLogger;
  readonly #lane = bulkhead(1, MAX_WAITING);
  readonly #series = new LRUCache<string, ObjectRef & { count: number }>({
    max: 4096,
    ttl: 600_000,
    ttlAutopurge: true,
  });

  constructor(kube: KubeClient, log: WarningLogger) {
    this.#kube = kube;
    this.#log = log;
  }

  /** Best effort, as Events are: one that cannot be written is logged and dropped. */
  record(resource: Resource<unknown>, { metadata }: KubeObject, event: KubeEvent): void {
    const { name, namespace, uid } = metadata;
    const about = { apiVersion: resource.apiVersion, kind: resource.kind, name, namespace, uid };
    const time = new Date().toISOString();
    this.#lane
      .execute(() => this.#write(about, { ...event, message: clip(event.message) }, time))
      .catch((error: unknown) =>
        this.#log.warn({ ...about, event, error: messageOf(error) }, "dropped an event"),
      );
  }

  /** Resolves when what has been recorded so far is written or dropped. */
  async flush(): Promise<void> {
    await this.#lane.execute(() => {}).catch(() => {});
  }

  async #write(about: ObjectRef & { uid: string }, event: KubeEvent, time: string): Promise<void> {
    const key = `${about.uid}/${event.reason}/${event.message}`;
    const series = this.#series.get(key);
    if (series) {
      const repeat = this.#kube.patch(events, series, { count: ++series.count, lastTimestamp: time });
      if (await unless(repeat, 404)) return;
    }
    const name = `${about.name.slice(0, 200).replace(/[-.]+$/, "")}.${randomBytes(8).toString("hex")}`;
    const metadata = { name, namespace: about.namespace ?? "default" };
    await this.#kube.create(events, {
      metadata,
      involvedObject: about,
      ...event,
      source: { component: "tutti" },
      count: 1,
      firstTimestamp: time,
      lastTimestamp: time,
    });
    this.#series.set(key, { ...metadata, count: 1 });
  }
}
