import { JetStreamApiError, type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import { connect, type Msg, type NatsConnection } from "@nats-io/transport-node";
import { backoffMs, jitter } from "../../core/lib/backoff.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { LogError } from "../../core/log/errors.ts";
import { pause } from "../clock/pause.ts";
import { ReplyBudget } from "./reply-budget.ts";
import { connectionOptions, type NatsSettings } from "./settings.ts";

export const REQUEST_TIMEOUT_MS = 2500;
/** How long a call goes on trying: enough for NATS to elect a leader. */
export const RETRY_FOR_MS = 10_000;

const RETRY = { firstMs: 10, longestMs: 250 };
const RECONNECT = { firstMs: 50, longestMs: 1000 };

export interface NatsClients {
  connection: NatsConnection;
  manager: JetStreamManager;
}

/** NATS is out of reach, or has no leader for the stream. A write may have been applied. */
export class NatsUnavailableError extends Error {}

interface Subscriber {
  subject: string;
  receive(message: Msg): void;
}

/**
 * Tutti's NATS. It connects in the background and for ever, so nothing's start waits for it. The
 * client's own reconnection is off: that would hold writes in a buffer, and keep stale credentials.
 */
export class Nats {
  readonly replyBudget = new ReplyBudget();
  readonly #settings: NatsSettings;
  readonly #onChange: (problem: string | undefined) => void;
  readonly #subscribers: Subscriber[] = [];
  readonly #closing = new AbortController();
  #clients: NatsClients | undefined;
  #problem: string | undefined;
  #downSince = performance.now();

  constructor(settings: NatsSettings, onChange: (problem: string | undefined) => void = () => {}) {
    this.#settings = settings;
    this.#onChange = onChange;
    void this.#stayConnected();
  }

  get connected(): boolean {
    return this.#clients !== undefined;
  }

  get clustered(): boolean {
    return Boolean(this.#clients?.connection.info?.cluster);
  }

  /** The connection of the moment. */
  clients(): NatsClients {
    if (this.#clients) return this.#clients;
    throw new NatsUnavailableError(`NATS is unavailable: ${this.#problem ?? "still connecting"}`);
  }

  /** Repeats work that is safe to repeat, until NATS gives a definite answer or the deadline passes. */
  async persist<T>(
    work: (clients: NatsClients) => Promise<T>,
    deadline = performance.now() + RETRY_FOR_MS,
  ): Promise<T> {
    for (let failures = 1; ; failures++) {
      try {
        return await work(this.clients());
      } catch (error) {
        if (!isTransient(error)) throw error;
        if (performance.now() >= deadline || this.#isLongDown()) {
          if (error instanceof NatsUnavailableError) throw error;
          throw new NatsUnavailableError(`NATS is unavailable: ${messageOf(error)}`, { cause: error });
        }
      }
      await pause(backoffMs(failures, RETRY));
    }
  }

  /** Lasts across connections. What is published while there is none is missed. */
  subscribe(subject: string, receive: (message: Msg) => void): void {
    this.#subscribers.push({ subject, receive });
    if (this.#clients) attach(this.#clients.connection, { subject, receive });
  }

  /** At most once: dropped while there is no connection. */
  announce(subject: string, text: string): void {
    const connection = this.#clients?.connection;
    if (connection && !connection.isClosed()) connection.publish(subject, text);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#clients?.connection.close();
  }

  #isLongDown(): boolean {
    return (
      this.#closing.signal.aborted || (!this.#clients && performance.now() - this.#downSince > RETRY_FOR_MS)
    );
  }

  async #stayConnected(): Promise<void> {
    const { signal } = this.#closing;
    let failures = 0;
    while (!signal.aborted) {
      try {
        await this.#serve();
        failures = 0;
      } catch (error) {
        this.#report(messageOf(error));
        failures += 1;
      }
      await pause(jitter(backoffMs(failures, RECONNECT)), signal);
    }
  }

  /** Connects, and returns when that connection has ended. */
  async #serve(): Promise<void> {
    const connection = await connect({
      ...(await connectionOptions(this.#settings)),
      name: "tutti",
      reconnect: false,
      timeout: REQUEST_TIMEOUT_MS,
      pingInterval: 2000,
      maxPingOut: 3,
      noAsyncTraces: true,
    });
    const manager = await jetstreamManager(connection, { checkAPI: false, timeout: REQUEST_TIMEOUT_MS });
    if (this.#closing.signal.aborted) return connection.close();
    for (const subscriber of this.#subscribers) attach(connection, subscriber);
    this.#clients = { connection, manager };
    this.#report(undefined);
    const error = await connection.closed();
    this.#clients = undefined;
    this.#downSince = performance.now();
    if (!this.#closing.signal.aborted) this.#report(error ? messageOf(error) : "the connection was closed");
  }

  #report(problem: string | undefined): void {
    if (problem !== undefined && problem === this.#problem) return;
    this.#problem = problem;
    this.#onChange(problem);
  }
}

function attach(connection: NatsConnection, { subject, receive }: Subscriber): void {
  connection.subscribe(subject, {
    callback: (error, message) => {
      if (!error) receive(message);
    },
  });
}

/** JetStream's error codes, by the names of its own source. */
export const JETSTREAM = {
  clusterNotAvailable: 10008,
  clusterNotLeader: 10009,
  consumerNotFound: 10014,
  maximumConsumers: 10026,
  streamNameInUse: 10058,
  streamNotFound: 10059,
  wrongLastSequence: 10071,
  notClustered: 10074,
  rollupFailed: 10111,
  streamOffline: 10118,
  consumerOffline: 10119,
  duplicateInProcess: 10158,
  wrongLastSequenceUnknown: 10164,
  tooManyRequests: 10167,
  incompleteBatch: 10176,
  batchHasDuplicate: 10201,
  tooManyBatches: 10210,
} as const;

const PASSING = [
  JETSTREAM.clusterNotAvailable,
  JETSTREAM.clusterNotLeader,
  JETSTREAM.streamOffline,
  JETSTREAM.consumerOffline,
  JETSTREAM.duplicateInProcess,
  JETSTREAM.tooManyRequests,
  JETSTREAM.incompleteBatch,
  JETSTREAM.tooManyBatches,
];

export function refusedWith(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

function isTransient(error: unknown): boolean {
  if (error instanceof JetStreamApiError) return refusedWith(error, ...PASSING);
  return !(error instanceof LogError || error instanceof TypeError);
}
