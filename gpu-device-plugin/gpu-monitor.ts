import { EventEmitter } from "node:events";
import { afterEvent, afterSurvey, gpusOf, type Health } from "../core/gpu/health.ts";
import type { GpuEvent, Reading } from "../core/gpu/reading.ts";
import { xidAction } from "../core/gpu/xid.ts";
import { messageOf } from "../core/lib/errors.ts";
import type { Gpu, Inventory } from "../crds/schemas/node-inventory.ts";
import type { Config } from "./config.ts";
import type { Host } from "./host.ts";
import { Driver } from "./nvml/driver.ts";

interface Events {
  /** After every survey, and after an event that raised a fault. */
  update: [];
  /** The next survey should not wait for its turn. */
  stale: [];
  xid: [uuid: string, xid: number];
}

/** What is known of this node's GPUs, from surveys and from the driver's events. */
export class GpuMonitor extends EventEmitter<Events> {
  health: Health;
  driver: Inventory["driver"] = {};
  /** False while the driver gives no answer. The GPUs are then as last seen. */
  isAnswering = false;
  readings: Reading[] = [];
  readonly #nvml: Driver;
  readonly #host: Host;
  readonly #ignoredXids: number[];

  constructor(config: Config, host: Host, health: Health) {
    super();
    this.health = health;
    this.#host = host;
    this.#ignoredXids = config.ignoreXids;
    this.#nvml = new Driver({
      libraries: () => (config.nvmlLibrary ? [config.nvmlLibrary] : host.nvmlLibraries()),
      timeoutMs: config.nvmlTimeout,
      onEvent: (event) => this.#onEvent(event),
    });
  }

  get gpus(): Gpu[] {
    return gpusOf(this.health);
  }

  async survey(): Promise<void> {
    const faulty = this.#faultyIndices();
    try {
      // One crash of a driver that was working is not yet an outage.
      await this.#survey(faulty).catch((error) =>
        this.isAnswering ? this.#survey(faulty) : Promise.reject(error),
      );
    } catch (error) {
      this.isAnswering = false;
      this.readings = [];
      this.driver = { ...this.driver, pausedBy: undefined, error: messageOf(error).slice(0, 1024) };
    }
    this.emit("update");
    // The next survey lets go of a GPU that has just failed, and watches one that has recovered.
    if (this.#faultyIndices().symmetricDifference(faulty).size > 0) this.emit("stale");
  }

  /** Instead of a survey: lets go of the driver, so that it can be unloaded. The GPUs stay as last seen. */
  async pause(pausedBy: string): Promise<void> {
    await this.#nvml.close();
    this.isAnswering = false;
    this.readings = [];
    this.driver = { version: this.driver.version, cuda: this.driver.cuda, pausedBy };
    this.emit("update");
  }

  close(): Promise<void> {
    return this.#nvml.close();
  }

  async #survey(faulty: Set<number>): Promise<void> {
    const { system, readings, unreadable } = await this.#nvml.survey(faulty);
    for (const { gpu } of readings) gpu.numaNode = this.#host.numaNode(gpu.pciAddress);
    this.health = afterSurvey(this.health, { readings, unreadable }, new Date());
    this.readings = readings;
    this.isAnswering = true;
    // A GPU that has never been read has no UUID to be listed under.
    const strangers = unreadable.filter(({ index }) => !this.gpus.some((gpu) => gpu.index === index));
    const error = strangers.map(({ index, message }) => `GPU ${index}: ${message}`).join("; ");
    this.driver = { version: system.version, cuda: system.cuda, error: error.slice(0, 1024) || undefined };
  }

  #faultyIndices(): Set<number> {
    return new Set(this.gpus.filter((gpu) => gpu.fault).map((gpu) => gpu.index));
  }

  #onEvent(event: GpuEvent): void {
    if (event.type === "xid") {
      this.emit("xid", event.uuid, event.xid);
      // A crashing application can raise these by the thousand.
      if (xidAction(event.xid) === "RestartApplication" || this.#ignoredXids.includes(event.xid)) return;
    }
    const before = this.health;
    this.health = afterEvent(before, event, new Date());
    if (this.health !== before) this.emit("update");
    this.emit("stale");
  }
}
