import { rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import type { Logger } from "pino";
import type { Config } from "../config.ts";
import { callOnce, DEVICE_PLUGIN, REGISTRATION } from "./protocol.ts";
import { type DeviceService, PLUGIN_OPTIONS } from "./service.ts";

export const PLUGIN_SOCKET = "tutti-gpu.sock";

// The kubelet dials back before it answers, and gives that ten seconds.
const REGISTER_TIMEOUT_MS = 15_000;
const WATCH_EXPECTED_WITHIN_MS = 3000;

/** Keeps the service on its socket and known to the kubelet, which forgets every plugin when it restarts. */
export class DevicePlugin {
  readonly #service: DeviceService;
  readonly #resourceName: string;
  readonly #folder: string;
  readonly #log: Logger;
  #serving: { server: Server; socket: string | undefined } | undefined;
  #registeredAt = Number.NEGATIVE_INFINITY;

  constructor(service: DeviceService, config: Config, log: Logger) {
    this.#service = service;
    this.#resourceName = config.resourceName;
    this.#folder = join(config.kubeletDir, "device-plugins");
    this.#log = log;
  }

  /** Repairs whatever is amiss. A node that has never had a GPU to offer does not get the resource. */
  async maintain(): Promise<void> {
    if (!this.#serving && this.#service.offered.length === 0) return;
    if (!this.#serving?.socket || this.#serving.socket !== this.#socketIdentity()) {
      await this.#serve();
      this.#registeredAt = Number.NEGATIVE_INFINITY;
    }
    if (this.#service.isWatched || performance.now() - this.#registeredAt < WATCH_EXPECTED_WITHIN_MS) return;
    await callOnce({
      socket: join(this.#folder, "kubelet.sock"),
      method: REGISTRATION.Register,
      request: {
        version: "v1beta1",
        endpoint: PLUGIN_SOCKET,
        resourceName: this.#resourceName,
        options: PLUGIN_OPTIONS,
      },
      timeoutMs: REGISTER_TIMEOUT_MS,
    });
    this.#registeredAt = performance.now();
    this.#log.info(`Registered ${this.#resourceName} with the kubelet`);
  }

  close(): void {
    this.#serving?.server.forceShutdown();
  }

  async #serve(): Promise<void> {
    // First, since closing a server removes whatever then lies at its path.
    this.close();
    const path = join(this.#folder, PLUGIN_SOCKET);
    rmSync(path, { force: true });
    const server = new Server({ "grpc.enable_channelz": 0 });
    server.addService(DEVICE_PLUGIN, this.#service.handlers());
    await new Promise<void>((resolve, reject) => {
      server.bindAsync(`unix://${path}`, ServerCredentials.createInsecure(), (error) =>
        error ? reject(error) : resolve(),
      );
    });
    this.#serving = { server, socket: this.#socketIdentity() };
  }

  #socketIdentity(): string | undefined {
    const stats = statSync(join(this.#folder, PLUGIN_SOCKET), { throwIfNoEntry: false });
    return stats && `${stats.ino}/${stats.mtimeMs}`;
  }
}
