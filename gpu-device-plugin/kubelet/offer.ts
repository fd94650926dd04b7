import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { expectsNvidiaPlugin } from "../../core/gpu/gpu-operator-labels.ts";
import { formatDuration } from "../../core/lib/duration.ts";
import type { Inventory } from "../../crds/schemas/node-inventory.ts";
import type { Config } from "../config.ts";
import type { GpuMonitor } from "../gpu-monitor.ts";
import type { OwnNode } from "../own-node.ts";
import { DevicePlugin } from "./plugin.ts";
import type { PluginHistory } from "./plugin-history.ts";
import { type Rival, Rivals } from "./rivals.ts";
import type { DeviceService } from "./service.ts";

type Status = Pick<Inventory, "devicePlugin" | "rivalPlugins">;

interface Parts {
  config: Config;
  monitor: GpuMonitor;
  service: DeviceService;
  node: OwnNode;
  history: PluginHistory;
  log: Logger;
}

// An older kubelet that learns late of our hanging up would drop whichever plugin has registered meanwhile.
const HANG_UP_MS = 250;

/** Decides whether the agent's plugin serves the kubelet. It emits `change` when its status does. */
export class Offer extends EventEmitter<{ change: [] }> {
  status: Status = {};
  readonly #parts: Parts;
  readonly #plugin: DevicePlugin;
  readonly #rivals: Rivals;
  /** The last moment at which a rival ran, or had a reason not to. */
  #rivalExcusedAt = performance.now();

  constructor(parts: Parts) {
    super();
    this.#parts = parts;
    this.#plugin = new DevicePlugin(parts.service, parts.config, parts.log);
    this.#rivals = new Rivals(parts.config);
  }

  async maintain(): Promise<void> {
    const { config, monitor, history, node } = this.#parts;
    if (config.devicePlugin === false) return this.#report({ devicePlugin: { state: "Off" } });
    if (!monitor.isAnswering) this.#rivalExcusedAt = performance.now();
    const { gpus } = monitor;
    if (gpus.length === 0) return;
    const isAuto = config.devicePlugin === "auto";
    const viewpoint = {
      gpus,
      isServing: this.#plugin.isOpen || !isAuto,
      needsSocket: history.facts.hasServed,
    };
    const { rivals, isSure, kubeletIsUp } = await this.#rivals.look(viewpoint);
    if (!isAuto) return this.#serve(rivals);
    if (!isSure) return;
    if (rivals[0]) return this.#yieldTo(rivals.find(({ socket }) => socket) ?? rivals[0]);

    if (!kubeletIsUp) this.#rivalExcusedAt = performance.now();
    const isExpected = !history.facts.hasServed && expectsNvidiaPlugin(node.labels);
    const awaited = history.facts.rival ?? (isExpected ? "the GPU Operator's device plugin" : undefined);
    if (!awaited || performance.now() - this.#rivalExcusedAt > config.takeoverDelay) return this.#serve([]);
    const message = `waiting up to ${formatDuration(config.takeoverDelay)} for ${awaited}`;
    this.#report({ devicePlugin: { state: "Yielded", message } });
  }

  close(): void {
    this.#plugin.close();
  }

  /** A node that has never had a GPU to offer does not get the resource. */
  async #serve(rivals: Rival[]): Promise<void> {
    const { service, history } = this.#parts;
    const { obstacle } = service;
    const isDue = this.#plugin.isOpen || (service.offered.length > 0 && !obstacle);
    this.#report({
      devicePlugin: obstacle ? { state: "Unable", message: obstacle } : { state: "Serving" },
      ...(isDue && rivals.length > 0 && { rivalPlugins: rivals.slice(0, 8).map(({ name }) => name) }),
    });
    if (!isDue) return;
    history.note({ hasServed: true, rival: undefined });
    await this.#plugin.maintain();
  }

  async #yieldTo({ name, socket }: Rival): Promise<void> {
    const { history } = this.#parts;
    this.#rivalExcusedAt = performance.now();
    history.note({ rival: name });
    this.#report({ devicePlugin: { state: "Yielded", message: `${name} hands out the GPUs` } });
    if (this.#plugin.isOpen) {
      this.#plugin.close();
      await sleep(HANG_UP_MS);
    }
    if (socket && history.facts.hasServed) await this.#plugin.handOver(socket);
    history.note({ hasServed: false });
  }

  #report(status: Status): void {
    if (JSON.stringify(status) === JSON.stringify(this.status)) return;
    this.status = status;
    this.#parts.log.info(status.devicePlugin, `The device plugin is now ${status.devicePlugin?.state}`);
    this.emit("change");
  }
}
