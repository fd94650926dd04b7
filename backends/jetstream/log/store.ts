import { LRUCache } from "lru-cache";
import type { Nats } from "../connection.ts";
import { type LogAddress, type LogName, streamName } from "./layout.ts";
import { StoredLog, type StoredLogDeps } from "./log.ts";
import { Provisioner } from "./provision.ts";
import { Signals } from "./signals.ts";

/** One that is evicted goes on working, as any second writer would. */
const OPEN_LOGS = 4096;

/** All Logs in one NATS, under one signing seed. */
export class LogStore {
  readonly streams: Provisioner;
  readonly signals: Signals;
  readonly #shared: StoredLogDeps;
  readonly #open = new LRUCache<string, StoredLog>({ max: OPEN_LOGS });

  constructor(nats: Nats, seed: Uint8Array, onStored: StoredLogDeps["onStored"] = () => {}) {
    this.streams = new Provisioner(nats);
    this.signals = new Signals(nats);
    this.#shared = { nats, seed, onStored, signals: this.signals };
    this.signals.listen((signal) => this.#open.peek(signal.stream)?.hear(signal));
  }

  /** Does no I/O. */
  open(address: LogAddress): StoredLog {
    const stream = streamName(address);
    const known = this.#open.get(stream);
    if (known?.address.epoch === address.epoch) return known;
    const log = new StoredLog(address, this.#shared);
    this.#open.set(stream, log);
    return log;
  }

  /** Drops what this process remembers of a Log whose object is gone, so that the next one can adopt a restored stream. */
  forget(log: LogName): void {
    this.#open.delete(streamName(log));
  }

  close(): void {
    this.signals.close();
  }
}
