import { setTimeout as sleep } from "node:timers/promises";
import type { GpuEvent } from "../../core/gpu/reading.ts";
import { CONSTANTS as C, Struct } from "./abi.ts";
import type { Device } from "./device.ts";
import type { Library } from "./library.ts";

const WANTED = BigInt(
  C.nvmlEventTypeXidCriticalError | C.nvmlEventTypeDoubleBitEccError | C.nvmlEventTypeGpuRecoveryAction,
);
const WAIT_MS = 5000;
const PAUSE_AFTER_ERROR_MS = 1000;

/** The driver's events for the GPUs that have been added. */
export class EventStream {
  readonly #library: Library;
  readonly #report: (event: GpuEvent) => Promise<void>;
  readonly #uuids = new Map<bigint, string>();
  #set: bigint | undefined;

  constructor(library: Library, report: (event: GpuEvent) => Promise<void>) {
    this.#library = library;
    this.#report = report;
  }

  /** Harmless to repeat. A GPU without events is left to the surveys. */
  add({ handle, uuid }: Device): void {
    if (this.#uuids.get(handle) === uuid) return;
    const supported = Buffer.alloc(8);
    this.#library.call("nvmlDeviceGetSupportedEventTypes", handle, supported);
    const types = supported.readBigUInt64LE() & WANTED;
    if (types === 0n) return;
    this.#set ??= this.#createSet();
    if (this.#set === undefined) return;
    if (this.#library.call("nvmlDeviceRegisterEvents", handle, types, this.#set) !== C.NVML_SUCCESS) return;
    const isFirst = this.#uuids.size === 0;
    this.#uuids.set(handle, uuid);
    if (isFirst) void this.#listen(this.#set);
  }

  #createSet(): bigint | undefined {
    const set = Buffer.alloc(8);
    return this.#library.call("nvmlEventSetCreate", set) === C.NVML_SUCCESS
      ? set.readBigUInt64LE()
      : undefined;
  }

  async #listen(set: bigint): Promise<void> {
    const data = new Struct("nvmlEventData_t");
    for (;;) {
      const code = await this.#library.callInBackground("nvmlEventSetWait_v2", set, data.buffer, WAIT_MS);
      if (code === C.NVML_SUCCESS) await this.#report(this.#decode(data));
      else if (code !== C.NVML_ERROR_TIMEOUT) {
        // The error does not say which GPU it means.
        if (code === C.NVML_ERROR_GPU_IS_LOST) await this.#report({ type: "changed" });
        await sleep(PAUSE_AFTER_ERROR_MS);
      }
    }
  }

  #decode(data: Struct<"nvmlEventData_t">): GpuEvent {
    const uuid = this.#uuids.get(data.bytes("device").readBigUInt64LE());
    const type = data.number("eventType");
    if (uuid && type === C.nvmlEventTypeXidCriticalError) {
      return { type: "xid", uuid, xid: data.number("eventData") };
    }
    return uuid && type === C.nvmlEventTypeDoubleBitEccError ? { type: "ecc", uuid } : { type: "changed" };
  }
}
