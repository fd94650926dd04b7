import { AckPolicy, type ConsumerInfo, DeliverPolicy } from "@nats-io/jetstream";
import { type Msg, nanos } from "@nats-io/transport-node";
import type { Deliveries, Delivery, Verdict } from "../../../core/log/api.ts";
import { LIMITS } from "../../../core/log/entry.ts";
import { LogError } from "../../../core/log/errors.ts";
import type { LogSigner } from "../../../core/log/signer.ts";
import { JETSTREAM, type NatsClients, REQUEST_TIMEOUT_MS, refusedWith } from "../connection.ts";
import { gather } from "../requests.ts";
import { decodeEntry } from "./layout.ts";
import { MAX_GROUPS } from "./provision.ts";
import type { LogStream } from "./stream.ts";

const MAX_BYTES = 4 * 1024 * 1024;
/** NATS forgets a waiting request when it loses a leader, so a long wait is made of short ones. */
const LONGEST_PULL_MS = 5000;

const VERDICTS = { done: "+ACK", retry: "-NAK", working: "+WPI" } as const;

/** These count on a group's first use, which makes it. */
export interface GroupSettings {
  start?: number | undefined;
  /** An entry that is not acknowledged within this is delivered again. */
  ackWaitMs?: number | undefined;
  /** Entries that may be out at once; 1 keeps them in order. */
  maxPending?: number | undefined;
}

export interface TakeOptions extends GroupSettings {
  limit?: number | undefined;
  waitMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** A group of workers that share a Log's entries, each at least once: a durable JetStream consumer. */
export class ConsumerGroup {
  readonly #stream: LogStream;
  readonly #signer: LogSigner;
  readonly #group: string;

  constructor(stream: LogStream, signer: LogSigner, group: string) {
    if (!/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(group)) {
      throw new LogError("invalid", "a group's name is 1 to 63 lower-case letters, digits and inner dashes");
    }
    this.#stream = stream;
    this.#signer = signer;
    this.#group = group;
  }

  async next({ limit = 1, waitMs = 0, signal, ...settings }: TakeOptions = {}): Promise<Deliveries> {
    const deadline = performance.now() + waitMs;
    for (;;) {
      const { config } = (await this.#find()) ?? (await this.#create(settings));
      let deliveries = await this.#pull(limit, 0, signal);
      const left = Math.round(Math.min(deadline - performance.now(), LONGEST_PULL_MS));
      const waits = left >= 10 && !signal?.aborted;
      if (deliveries.length === 0 && waits) deliveries = await this.#pull(1, left, signal);
      if (deliveries.length > 0 || !waits)
        return { deliveries, ackWaitSeconds: (config.ack_wait ?? 0) / 1e9 };
    }
  }

  /** Resolves once NATS has recorded the verdict. */
  async acknowledge(receipts: readonly string[], verdict: Verdict = "done"): Promise<void> {
    const subjects = receipts.map((receipt) => this.#signer.unseal(`receipt ${this.#group}`, receipt) ?? "");
    if (subjects.includes("")) {
      throw new LogError(
        "invalid",
        `receipts[${subjects.indexOf("")}] is not a receipt of the group ${this.#group}`,
      );
    }
    const send = (subject: string): Promise<Msg> =>
      this.#stream.call(async ({ connection }) => {
        try {
          return await connection.request(subject, VERDICTS[verdict], { timeout: REQUEST_TIMEOUT_MS });
        } catch (error) {
          throw (await this.#find()) ? error : this.#missing();
        }
      });
    await Promise.all(subjects.map(send));
  }

  /** Forgets the group's position. */
  async delete(): Promise<void> {
    try {
      await this.#stream.call(({ manager }) => manager.consumers.delete(this.#stream.name, this.#group));
    } catch (error) {
      throw refusedWith(error, JETSTREAM.consumerNotFound) ? this.#missing() : error;
    }
  }

  async #pull(batch: number, waitMs: number, signal: AbortSignal | undefined): Promise<Delivery[]> {
    const pull = async ({ connection }: NatsClients): ReturnType<typeof gather> => {
      const answer = await gather(connection, {
        subject: `$JS.API.CONSUMER.MSG.NEXT.${this.#stream.name}.${this.#group}`,
        request: {
          batch,
          max_bytes: MAX_BYTES,
          ...(waitMs > 0 ? { expires: nanos(waitMs) } : { no_wait: true }),
        },
        limit: batch,
        timeoutMs: waitMs + REQUEST_TIMEOUT_MS,
        signal,
      });
      if (answer.status === 503) throw new Error(`the group ${this.#group} has no leader`);
      return answer;
    };
    // One that waits is for a single entry, and must not keep other reads waiting with it.
    const { messages, status } = await (waitMs > 0
      ? this.#stream.call(pull)
      : this.#stream.read(Math.min(MAX_BYTES, batch * LIMITS.entryBytes), pull));
    if (messages.length === 0 && status === 409 && waitMs > 0) {
      throw new LogError("busy", `the group ${this.#group} cannot take another waiting worker now`);
    }
    return messages.map((message) => this.#deliveryOf(message));
  }

  #deliveryOf({ reply = "", data }: Msg): Delivery {
    // Both forms of the subject end: deliveries, stream sequence, consumer sequence, time, pending.
    const tokens = reply.split(".");
    const [attempt = 1, sequence = 0] = tokens.slice(tokens.length > 9 ? 6 : 4).map(Number);
    return {
      entry: decodeEntry({ index: sequence - 1, body: data }),
      receipt: this.#signer.seal(`receipt ${this.#group}`, reply),
      attempt,
    };
  }

  async #find(): Promise<ConsumerInfo | undefined> {
    try {
      return await this.#stream.call(({ manager }) => manager.consumers.info(this.#stream.name, this.#group));
    } catch (error) {
      if (refusedWith(error, JETSTREAM.consumerNotFound)) return undefined;
      throw error;
    }
  }

  async #create({ start = 0, ackWaitMs = 30_000, maxPending = 1000 }: GroupSettings): Promise<ConsumerInfo> {
    const config = {
      durable_name: this.#group,
      ack_policy: AckPolicy.Explicit,
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: start + 1,
      ack_wait: nanos(ackWaitMs),
      max_ack_pending: maxPending,
    };
    try {
      return await this.#stream.call(({ manager }) => manager.consumers.add(this.#stream.name, config));
    } catch (error) {
      if (refusedWith(error, JETSTREAM.maximumConsumers)) {
        throw new LogError(
          "invalid",
          `a Log has at most ${MAX_GROUPS} groups; delete one that is not in use`,
        );
      }
      // Another worker may have made it first, with other settings.
      return (await this.#find()) ?? Promise.reject(error);
    }
  }

  #missing(): LogError {
    return new LogError("not-found", `the Log has no group ${this.#group}`);
  }
}
