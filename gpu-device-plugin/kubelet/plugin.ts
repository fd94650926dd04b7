import { randomBytes } from "node:crypto";
import { existsSync, globSync, rmSync, symlinkSync } from "node:fs";
import { basename, join, resolve } from "node:path";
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

// The kubelet has it here whatever its --root-dir.
const FOLDER = "/var/lib/kubelet/device-plugins";

export function pluginFolder({
  devicePluginDir,
  kubeletDir,
}: Pick<Config, "devicePluginDir" | "kubeletDir">): string {
  if (devicePluginDir) return resolve(devicePluginDir);
  // A pod may have mounted it beside pod-resources/.
  const beside = join(kubeletDir, "device-plugins");
  return !existsSync(FOLDER) && existsSync(beside) ? beside : FOLDER;
}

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
    this.#folder = pluginFolder(config);
    this.#log = log;
  }

  get isOpen(): boolean {
    return this.#endpoint !== undefined;
  }

  /** Opens the plugin, or repairs whatever is amiss. */
  async maintain(): Promise<void> {
    if (!this.#endpoint || this.#isSpent(this.#endpoint)) this.#endpoint = await this.#serve();
    if (this.#endpoint.announcedAt === undefined) await this.#register(this.#endpoint);
  }

  close(): void {
    this.#endpoint?.server.forceShutdown();
    this.#endpoint = undefined;
  }

  /**
   * Registers another plugin on its behalf, which it would do itself only after the kubelet's next restart. When ours
   * hangs up, a kubelet keeps our list of devices, or if it is an older one drops the other plugin too. The socket's own
   * name may count as connected, so the kubelet is given a link, which it needs only while it dials.
   */
  async handOver(socket: string): Promise<void> {
    const link = this.#newPath("link");
    symlinkSync(socket, link);
    try {
      await this.#announce(link);
    } finally {
      rmSync(link, { force: true });
    }
    this.#log.info(`Handed ${this.#resourceName} over to ${socket}`);
  }

  #newPath(kind: "gpu" | "link"): string {
    return join(this.#folder, `tutti-${kind}-${randomBytes(3).toString("hex")}.sock`);
  }

  #isSpent({ path, announcedAt }: Endpoint): boolean {
    const watchIsDue =
      announcedAt !== undefined && performance.now() - announcedAt > WATCH_EXPECTED_WITHIN_MS;
    return !existsSync(path) || (watchIsDue && !this.#service.isWatched);
  }

  async #serve(): Promise<Endpoint> {
    this.#endpoint?.server.forceShutdown();
    for (const stale of pluginSockets(this.#folder)) rmSync(stale, { force: true });
    const path = this.#newPath("gpu");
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
    try {
      await this.#announce(endpoint.path);
    } catch (error) {
      if ((error as ServiceError).code !== status.UNAVAILABLE) endpoint.announcedAt = performance.now();
      throw error;
    }
    endpoint.announcedAt = performance.now();
    this.#log.info(`Registered ${this.#resourceName} with the kubelet`);
  }

  /** The kubelet asks the socket itself for its options. */
  async #announce(path: string): Promise<void> {
    await callOnce({
      socket: join(this.#folder, "kubelet.sock"),
      method: REGISTRATION.Register,
      request: {
        version: "v1beta1",
        endpoint: basename(path),
        resourceName: this.#resourceName,
        options: PLUGIN_OPTIONS,
      },
      timeoutMs: REGISTER_TIMEOUT_MS,
    });
  }
}
