import { randomBytes } from "node:crypto";
import { existsSync, globSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { Server, ServerCredentials, type ServiceError, status } from "@grpc/grpc-js";
import type { Logger } from "pino";
import type { Config } from "../config.ts";
import { callOnce, DEVICE_PLUGIN, REGISTRATION } from "./protocol.ts";
import { type DeviceService, PLUGIN_OPTIONS } from "./service.ts";

interface Endpoint {
  server: Server;
  path: string;
  /** When the kubelet was told of it. */
  announcedAt?: number;
}

// The kubelet dials back before it answers, and gives that ten seconds.
const REGISTER_TIMEOUT_MS = 15_000;
const WATCH_EXPECTED_WITHIN_MS = 3000;

/** The agent's own sockets in the kubelet's device-plugins folder. */
export function pluginSockets(folder: string): string[] {
  return globSync("tutti-gpu-*.sock", { cwd: folder }).map((name) => join(folder, name));
}

/**
 * Keeps the service known to the kubelet, which forgets every plugin when it restarts. Each registration has a socket
 * of a new name: a kubelet that is offered a name which it still counts as connected refuses that name from then on.
 */
export class DevicePlugin {
  readonly #service: DeviceService;
  readonly #resourceName: string;
  readonly #folder: string;
  readonly #log: Logger;
  #endpoint: Endpoint | undefined;

  constructor(service: DeviceService, config: Config, log: Logger) {
    this.#service = service;
    this.#resourceName = config.resourceName;
    this.#folder = join(config.kubeletDir, "device-plugins");
    this.#log = log;
  }

  /** Repairs whatever is amiss. A node that has never had a GPU to offer does not get the resource. */
  async maintain(): Promise<void> {
    if (!this.#endpoint && this.#service.offered.length === 0) return;
    if (!this.#endpoint || this.#isSpent(this.#endpoint)) this.#endpoint = await this.#serve();
    if (this.#endpoint.announcedAt === undefined) await this.#register(this.#endpoint);
  }

  close(): void {
    this.#endpoint?.server.forceShutdown();
  }

  #isSpent({ path, announcedAt }: Endpoint): boolean {
    const watchIsDue =
      announcedAt !== undefined && performance.now() - announcedAt > WATCH_EXPECTED_WITHIN_MS;
    return !existsSync(path) || (watchIsDue && !this.#service.isWatched);
  }

  async #serve(): Promise<Endpoint> {
    this.close();
    for (const stale of pluginSockets(this.#folder)) rmSync(stale, { force: true });
    const path = join(this.#folder, `tutti-gpu-${randomBytes(3).toString("hex")}.sock`);
    // Channelz stays on: without it forceShutdown leaves connections open.
    const server = new Server();
    server.addService(DEVICE_PLUGIN, this.#service.handlers());
    await new Promise<void>((resolve, reject) => {
      server.bindAsync(`unix://${path}`, ServerCredentials.createInsecure(), (error) => {
        if (!error) return resolve();
        server.forceShutdown();
        reject(new Error(`${this.#folder} takes no socket: ${error.message.replaceAll(path, "it")}`));
      });
    });
    return { server, path };
  }

  async #register(endpoint: Endpoint): Promise<void> {
    const resourceName = this.#resourceName;
    try {
      await callOnce({
        socket: join(this.#folder, "kubelet.sock"),
        method: REGISTRATION.Register,
        request: {
          version: "v1beta1",
          endpoint: basename(endpoint.path),
          resourceName,
          options: PLUGIN_OPTIONS,
        },
        timeoutMs: REGISTER_TIMEOUT_MS,
      });
    } catch (error) {
      if ((error as ServiceError).code !== status.UNAVAILABLE) endpoint.announcedAt = performance.now();
      throw error;
    }
    endpoint.announcedAt = performance.now();
    this.#log.info(`Registered ${resourceName} with the kubelet`);
  }
}
