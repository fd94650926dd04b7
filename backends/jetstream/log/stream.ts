import type { StreamInfo } from "@nats-io/jetstream";
import { requireKnownFormat, tampered } from "../../../core/log/errors.ts";
import { JETSTREAM, type Nats, type NatsClients, refusedWith } from "../connection.ts";
import { SMALL_READ_BYTES } from "../reply-budget.ts";
import { gather } from "../requests.ts";
import { FORMAT_KEY, type LogAddress, type StoredMessage, streamName, subjectRoot } from "./layout.ts";

export interface StreamState {
  /** Of all entries ever appended. */
  size: number;
  firstIndex: number;
  bytes: number;
  /** Messages that were removed from between the first and the last. */
  holes: number;
  replicas: number;
  created: string;
  /** Distinct pairs of type and author. */
  subjects: number;
}

export interface BatchQuery {
  start: number;
  limit: number;
  maxBytes: number;
  subject?: string | undefined;
}

/** The messages of one Log's stream, as NATS has them. Nothing here is verified. */
export class LogStream {
  readonly nats: Nats;
  readonly name: string;
  /** Every entry's subject starts with this. */
  readonly root: string;
  #formatChecked = false;

  constructor(nats: Nats, address: LogAddress) {
    this.nats = nats;
    this.name = streamName(address);
    this.root = subjectRoot("log", address);
  }

  async state(): Promise<StreamState> {
    const { state, config, created } = await this.#info();
    return {
      size: state.last_seq,
      firstIndex: state.messages === 0 ? state.last_seq : state.first_seq - 1,
      bytes: state.bytes,
      holes: state.num_deleted ?? 0,
      replicas: config.num_replicas,
      created,
      subjects: state.num_subjects ?? 0,
    };
  }

  /** From NATS' own index of subjects. */
  async countsBySubject(): Promise<Record<string, number>> {
    return (await this.#info({ subjects_filter: `${this.root}.>` })).state.subjects ?? {};
  }

  at(index: number): Promise<StoredMessage | undefined> {
    return this.#get({ seq: index + 1 });
  }

  last(): Promise<StoredMessage | undefined> {
    return this.#get({ last_by_subj: ">" });
  }

  /** The first message from `start` on, as the leader knows it. */
  next(start: number, subject = ">"): Promise<StoredMessage | undefined> {
    return this.#get({ seq: start + 1, next_by_subj: subject });
  }

  /** From any replica, so the newest messages may be lacking. */
  async batch({ start, limit, maxBytes, subject }: BatchQuery): Promise<StoredMessage[]> {
    const request = { seq: start + 1, batch: limit, max_bytes: maxBytes, next_by_subj: subject };
    const { messages } = await this.read(maxBytes, ({ connection }) =>
      gather(connection, { subject: `$JS.API.DIRECT.GET.${this.name}`, request, limit }),
    );
    return messages.map(({ headers, data }) => ({
      index: Number(headers?.last("Nats-Sequence")) - 1,
      subject: headers?.last("Nats-Subject") ?? "",
      headers,
      body: data,
    }));
  }

  /** Removes the entries before `index`. */
  async purge(index: number): Promise<void> {
    await this.call(({ manager }) => manager.streams.purge(this.name, { seq: index + 1 }));
  }

  /** Runs work that is safe to repeat, on a stream that must exist, in a format that this release knows. */
  call<T>(work: (clients: NatsClients) => Promise<T>, deadline?: number): Promise<T> {
    return this.#persist(async (clients) => {
      if (!this.#formatChecked) this.#checkFormat(await clients.manager.streams.info(this.name));
      return work(clients);
    }, deadline);
  }

  /** Like `call`, for work that brings up to `maxBytes` of entries. */
  read<T>(maxBytes: number, work: (clients: NatsClients) => Promise<T>): Promise<T> {
    return this.call((clients) => this.nats.replyBudget.read(maxBytes, () => work(clients)));
  }

  /** NATS says that the stream's settings have changed. */
  noteAltered(): void {
    this.#formatChecked = false;
  }

  #checkFormat({ config }: StreamInfo): void {
    this.#formatChecked = false;
    requireKnownFormat(config.metadata?.[FORMAT_KEY], `the stream ${this.name}`);
    this.#formatChecked = true;
  }

  async #persist<T>(work: (clients: NatsClients) => Promise<T>, deadline?: number): Promise<T> {
    try {
      return await this.nats.persist(work, deadline);
    } catch (error) {
      if (refusedWith(error, JETSTREAM.streamNotFound))
        throw tampered(`the stream ${this.name} was deleted`, 0);
      throw error;
    }
  }

  async #info(options?: { subjects_filter: string }): Promise<StreamInfo> {
    const info = await this.#persist(async ({ manager }) =>
      fromLeader(await manager.streams.info(this.name, options)),
    );
    this.#checkFormat(info);
    return info;
  }

  async #get(
    query: { seq: number; next_by_subj?: string } | { last_by_subj: string },
  ): Promise<StoredMessage | undefined> {
    const found = await this.read(SMALL_READ_BYTES, ({ manager }) =>
      manager.streams.getMessage(this.name, query),
    );
    if (!found) return undefined;
    return { index: found.seq - 1, subject: found.subject, headers: found.header, body: found.data };
  }
}

/** While a stream has no leader, any replica answers, and one that lags would look truncated. */
export function fromLeader(info: StreamInfo): StreamInfo {
  if (info.config.num_replicas > 1 && !info.cluster?.leader) {
    throw new Error(`the stream ${info.config.name} has no leader`);
  }
  return info;
}
