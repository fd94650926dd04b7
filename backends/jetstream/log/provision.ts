import { DiscardPolicy, JetStreamApiError, StorageType, type StreamConfig } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { LIMITS } from "../../../core/log/entry.ts";
import { FORMAT, LogError, requireKnownFormat } from "../../../core/log/errors.ts";
import { JETSTREAM, type Nats, refusedWith } from "../connection.ts";
import { archiveName, FORMAT_KEY, type LogAddress, type LogName, streamName, subjectRoot } from "./layout.ts";
import { fromLeader } from "./stream.ts";

export const MAX_GROUPS = 64;

export interface StreamOwner {
  epoch: string;
  namespaceUid: string;
}

/** Makes, resizes and deletes the streams of Logs. */
export class Provisioner {
  readonly #nats: Nats;

  constructor(nats: Nats) {
    this.#nats = nats;
  }

  /** Whose the stream of this name says it is; undefined when there is none. */
  async ownerOf(log: LogName): Promise<StreamOwner | undefined> {
    const name = streamName(log);
    const info = await unlessMissing(
      this.#nats.persist(async ({ manager }) => fromLeader(await manager.streams.info(name))),
    );
    if (!info) return undefined;
    const metadata = info.config.metadata ?? {};
    requireKnownFormat(metadata[FORMAT_KEY], `the stream ${name}`);
    return {
      epoch: metadata["tutti.dev/epoch"] ?? "",
      namespaceUid: metadata["tutti.dev/namespace-uid"] ?? "",
    };
  }

  /** Without `replicas`: three where NATS is a cluster, else one. */
  async create(address: LogAddress, namespaceUid: string, replicas?: number): Promise<void> {
    const config = {
      name: streamName(address),
      subjects: [`${subjectRoot("log", address)}.>`],
      allow_atomic: true,
      allow_direct: true,
      duplicate_window: nanos(LIMITS.idWindowMs),
      max_consumers: MAX_GROUPS,
      metadata: metadataOf(address, namespaceUid),
      // A stream that is full must refuse, not drop its oldest: retention is Tutti's job.
      discard: DiscardPolicy.New,
    };
    // By whether NATS is a cluster, not by who is up, so that an outage cannot leave a Log with one copy.
    await this.#add(config, replicas ?? 3).catch((error: unknown) => {
      if (replicas === undefined && refusedWith(error, JETSTREAM.notClustered)) return this.#add(config, 1);
      throw error;
    });
  }

  /** The second stream of a Log whose entries expire. */
  async createArchive(address: LogAddress, replicas: number): Promise<void> {
    const config = {
      name: archiveName(address),
      subjects: [`${subjectRoot("hashes", address)}.>`],
      max_msgs_per_subject: 1,
      metadata: { [FORMAT_KEY]: String(FORMAT) },
    };
    await this.#add(config, replicas);
  }

  /** Gives NATS' refusal, if any. The archive goes first, so that a resize that is cut short is done again. */
  async resize(log: LogName, from: number, to = from): Promise<string | undefined> {
    try {
      for (const name of from === to ? [] : [archiveName(log), streamName(log)]) {
        await unlessMissing(
          this.#nats.persist(({ manager }) => manager.streams.update(name, { num_replicas: to })),
        );
      }
      return undefined;
    } catch (error) {
      if (!(error instanceof JetStreamApiError)) throw error;
      return `NATS cannot keep ${to} copies: ${error.message}`;
    }
  }

  async handOver(address: LogAddress, namespaceUid: string): Promise<void> {
    // Refuses a newer format, whose name would otherwise be written over.
    await this.ownerOf(address);
    const metadata = metadataOf(address, namespaceUid);
    await unlessMissing(
      this.#nats.persist(({ manager }) => manager.streams.update(streamName(address), { metadata })),
    );
  }

  async delete(log: LogName): Promise<void> {
    for (const name of [archiveName(log), streamName(log)]) {
      await unlessMissing(this.#nats.persist(({ manager }) => manager.streams.delete(name)));
    }
  }

  async #add(config: Partial<StreamConfig> & { name: string }, replicas: number): Promise<void> {
    const whole = { ...config, storage: StorageType.File, num_replicas: replicas, deny_delete: true };
    await this.#nats.persist(async ({ connection, manager }) => {
      requireAtomicBatches(connection.info?.version ?? "");
      await manager.streams.add(whole).catch((error: unknown) => {
        if (!refusedWith(error, JETSTREAM.streamNameInUse)) throw error;
      });
    });
  }
}

/** 2.12.0 has atomic batches, and refuses the `Nats-Msg-Id` that ours carry. */
export function requireAtomicBatches(version: string): void {
  const [, minor, patch] = /^2\.(\d+)\.(\d+)/.exec(version) ?? [];
  if (Number(minor) < 12 || (Number(minor) === 12 && Number(patch) < 1))
    throw new LogError("unavailable", `Logs need NATS 2.12.1 or later, and this is ${version}`);
}

function metadataOf({ namespace, name, epoch }: LogAddress, namespaceUid: string): Record<string, string> {
  return {
    [FORMAT_KEY]: String(FORMAT),
    "tutti.dev/log": `${namespace}/${name}`,
    "tutti.dev/epoch": epoch,
    "tutti.dev/namespace-uid": namespaceUid,
  };
}

export async function unlessMissing<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (refusedWith(error, JETSTREAM.streamNotFound)) return undefined;
    throw error;
  }
}
