import { pause } from "../../backends/clock/pause.ts";
import type { ReplayPositions } from "../../backends/etcd/peer/replay-positions.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Entry } from "../../core/log/entry.ts";
import { usernameOf } from "../../core/peer/identity.ts";
import { RPC } from "../../core/peer/rpc.ts";
import { callToReplay } from "../../core/peer/wal.ts";
import { flawOf, type Logs } from "../../services/log/logs.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import type { Callee } from "./callee.ts";

export interface ReplayOptions {
  directory: PeerDirectory;
  logs: Logs;
  positions: ReplayPositions;
  instance: string;
  /** Where the peer's process says that it is, which outranks the stored position. */
  from: number | undefined;
  signal: AbortSignal;
}

const RETRY_MS = 1000;
const UNANSWERED: number[] = [RPC.offline, RPC.diedInCall, RPC.logFailed];

/** Dispatches the calls of `sourceLog` one by one. Live calls wait until it has caught up, so that they come after. */
export class Replay {
  readonly #callee: Callee;
  readonly #options: ReplayOptions;
  readonly #log: { namespace: string; name: string };
  #position: { reading: string; next: number; saved: number } | undefined;
  #caughtUp = false;

  constructor(callee: Callee, sourceLog: string, options: ReplayOptions) {
    this.#callee = callee;
    this.#options = options;
    this.#log = { namespace: callee.peer.metadata.namespace ?? "", name: sourceLog };
  }

  async run(): Promise<void> {
    while (!this.#stopped) {
      await this.#follow().catch((error: unknown) =>
        this.#hold(`it cannot replay ${this.#log.name}: ${messageOf(error)}`),
      );
      await pause(RETRY_MS, this.#options.signal);
    }
  }

  get #stopped(): boolean {
    return this.#options.signal.aborted || this.#callee.draining;
  }

  #hold(reason: string): void {
    if (!this.#caughtUp) this.#callee.holdCalls(reason);
  }

  async #follow(): Promise<void> {
    const { logs, positions, from, signal } = this.#options;
    const { metadata } = this.#callee.peer;
    this.#hold(`it is replaying ${this.#log.name}`);
    const opened = await logs.open(this.#log);
    const flaw = flawOf(opened);
    if (flaw) throw flaw;
    const reading = [metadata.uid, this.#log.name, opened.object.status.epoch].join(" ");
    if (this.#position?.reading !== reading) {
      const next = (this.#position ? undefined : from) ?? (await positions.load(metadata, reading));
      this.#position = { reading, next, saved: -1 };
    }
    const position = this.#position;
    const { total, firstIndex } = await logs.read(this.#log, { start: 0, end: 0, limit: 1 });
    const reach = async (next: number): Promise<void> => {
      position.next = Math.max(next, firstIndex);
      if (position.next >= total) {
        this.#caughtUp = true;
        this.#callee.holdCalls(undefined);
      }
      if (position.saved !== position.next) await positions.save(metadata, reading, position.next);
      position.saved = position.next;
    };
    await reach(position.next);
    for await (const page of await logs.follow(this.#log, { start: position.next, signal })) {
      for (const entry of page.entries) if (await this.#dispatch(entry)) await reach(entry.index + 1);
      await reach(page.next);
    }
  }

  /** Whether the entry was a call for this peer. It throws unless the peer has answered, if only with an error. */
  async #dispatch(entry: Entry): Promise<boolean> {
    const { instance, directory } = this.#options;
    const call = callToReplay(entry, {
      peer: this.#callee.peer.metadata.name,
      instance,
      usernameOf: (name) => {
        const peer = directory.find(this.#log.namespace, name);
        return peer && usernameOf(peer);
      },
    });
    if (!call) return false;
    if (this.#stopped) throw new Error("the peer is leaving");
    const { error } = await this.#callee.replay(call, { log: this.#log.name, index: entry.index });
    if (error && UNANSWERED.includes(error.code)) throw new Error(error.message);
    return true;
  }
}
