import type { KeyObject } from "node:crypto";
import { EventEmitter } from "node:events";
import type { z } from "zod";
import { type Beat, beatSchema, type StatusClaim, signedPartOf, statusClaim } from "../../core/beat/api.ts";
import { beatAt, LOCAL_TEMPO, lengthOf, nextHlc } from "../../core/beat/beat.ts";
import { parsePrivateKey, signRecord } from "../../core/decision/signature.ts";
import type { Connection } from "./connection.ts";
import { reconnecting } from "./reconnect.ts";
import { path } from "./transport.ts";

/** How late a beat may be before the pulse counts as lost, beyond half its length. */
const LATENESS_MS = 1000;

export interface BeatOptions {
  /** The Peer that makes status claims. Default: `TUTTI_PEER`. */
  peer?: string | undefined;
  /** Its Ed25519 key, as PEM or a base64 seed, if it has a `publicKey`. */
  privateKey?: string | KeyObject | undefined;
  /** Hears why the pulse is refused for good, after which all beats are local. By default, a process warning. */
  onError?: ((error: unknown) => void) | undefined;
}

export class BeatBudgetError extends Error {
  override readonly name = "BeatBudgetError";
}

/** The shared pulse. It is listened to for as long as there is a listener, and kept locally while it is lost. */
export class Beats {
  readonly #connection: Connection;
  readonly #path: string;
  readonly #options: BeatOptions;
  readonly #key: KeyObject | undefined;
  readonly #events = new EventEmitter().setMaxListeners(0);
  #listening: AbortController | undefined;
  #overdue: NodeJS.Timeout | undefined;
  #current: Beat | undefined;
  #lastPulse = "";
  #hlc: string | undefined;

  constructor(connection: Connection, options: BeatOptions = {}) {
    const { privateKey } = options;
    this.#connection = connection;
    this.#path = path`/v1/namespaces/${connection.namespace}/beats`;
    this.#options = options;
    this.#key = typeof privateKey === "string" ? parsePrivateKey(privateKey) : privateKey;
  }

  /** Calls `listener` on each beat, until the returned function is called. */
  onBeat(listener: (beat: Beat) => void): () => void {
    this.#events.on("beat", listener);
    if (!this.#listening) this.#start();
    return () => {
      if (this.#events.off("beat", listener).listenerCount("beat") > 0) return;
      this.#listening?.abort();
      this.#listening = undefined;
      clearTimeout(this.#overdue);
    };
  }

  onDownbeat(listener: (beat: Beat) => void): () => void {
    return this.onBeat((beat) => beat.downbeat && listener(beat));
  }

  /** Runs `work` for the rest of this beat and `beats` - 1 more. Then its signal aborts, and this rejects. */
  async withBeatBudget<T>(beats: number, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (!Number.isInteger(beats) || beats < 1)
      throw new RangeError("a budget is a whole number of beats, 1 or more");
    const budget = new AbortController();
    const spent = new Promise<never>((_, reject) =>
      budget.signal.addEventListener("abort", () => reject(budget.signal.reason)),
    );
    // A new listening begins with the beat that is already under way.
    let left = this.#listening && this.#current ? beats : beats + 1;
    const stop = this.onBeat(() => {
      if (--left === 0) budget.abort(new BeatBudgetError(`the budget of ${beats} beats is spent`));
    });
    try {
      return await Promise.race([spent, work(budget.signal)]);
    } finally {
      stop();
    }
  }

  /** Tells the namespace how this Peer's work stands. It is sent once, and not stored. */
  async claimStatus(status: Omit<StatusClaim, "agent_id" | "hlc" | "signature">): Promise<void> {
    const { transport, namespace } = this.#connection;
    const { peer = process.env.TUTTI_PEER } = this.#options;
    if (!peer) throw new Error("a status claim needs the Peer's name: tutti.beats({ peer })");
    this.#hlc = nextHlc(Date.now(), this.#hlc);
    const claim = { ...status, agent_id: peer, hlc: this.#hlc };
    const signature = this.#key && signRecord(signedPartOf(namespace, claim), this.#key);
    await transport.text({ method: "POST", path: `${this.#path}/status`, body: { ...claim, signature } });
  }

  /** The status claims of the namespace's peers, from now on. */
  statusClaims({ signal }: { signal?: AbortSignal } = {}): AsyncGenerator<StatusClaim> {
    return reconnecting(() => this.#stream(statusClaim.strip(), `${this.#path}/status`, signal), signal);
  }

  #start(): void {
    this.#listening = new AbortController();
    this.#current = undefined;
    this.#lastPulse = "";
    this.#expectWithin(2 * LATENESS_MS);
    const { onError = (error: unknown): void => process.emitWarning(`no pulse: ${error}`) } = this.#options;
    this.#listen(this.#listening.signal).catch(onError);
  }

  async #listen(signal: AbortSignal): Promise<void> {
    for await (const beat of reconnecting(() => this.#stream(beatSchema, this.#path, signal), signal)) {
      // A new connection begins with the beat of the moment, which may have been heard already.
      if (signal.aborted || beat.hlc === this.#lastPulse) continue;
      this.#lastPulse = beat.hlc;
      this.#expectWithin(1.5 * lengthOf(beat) + LATENESS_MS);
      this.#emit(beat);
    }
  }

  #expectWithin(milliseconds: number): void {
    clearTimeout(this.#overdue);
    this.#overdue = setTimeout(() => {
      this.#expectWithin(60_000 / LOCAL_TEMPO.perMinute);
      const index = (this.#current?.beat_index ?? -1) + 1;
      const beat = beatAt(index, LOCAL_TEMPO, nextHlc(Date.now(), this.#hlc));
      this.#emit({ ...beat, window_id: `local-${beat.window_id}`, phase: "degraded" });
    }, milliseconds);
  }

  #emit(beat: Beat): void {
    this.#current = beat;
    this.#hlc = nextHlc(0, this.#hlc, beat.hlc);
    // Apart from the loop that reads the pulse, which a listener that throws must not end.
    queueMicrotask(() => this.#events.emit("beat", beat));
  }

  async *#stream<T>(schema: z.ZodType<T>, from: string, signal: AbortSignal | undefined): AsyncGenerator<T> {
    for await (const events of this.#connection.transport.events({ method: "GET", path: from, signal })) {
      for (const { data } of events) yield schema.parse(JSON.parse(data));
    }
  }
}
