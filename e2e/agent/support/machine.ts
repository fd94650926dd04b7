import { randomUUID } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { ProfileName } from "../../../core/gpu/profiles.ts";
import type { Inventory } from "../../../crds/schemas/node-inventory.ts";
import { pluginSockets } from "../../../gpu-device-plugin/kubelet/plugin.ts";
import { freePort } from "../../../sandbox/process/ports.ts";
import { type RunResult, tryRun } from "../../../sandbox/process/run.ts";
import { Server } from "../../../sandbox/process/server.ts";
import { cachePath } from "../../../sandbox/tools/cache.ts";
import { scratchDir } from "../../support/scratch.ts";
import { StandInGpus, type StandInOptions } from "./gpus.ts";
import { WEKA_FS_TYPE } from "./weka.ts";

export type Inspection = Pick<Inventory, "gpus" | "filesystems"> & {
  labels: Record<string, string>;
  stderr: string;
};

const PLUGINS = "kubelet/device-plugins";
const CONTAINERD_CONFIG = `version = 3
[plugins."io.containerd.cri.v1.runtime".containerd]
default_runtime_name = "nvidia"
`;

/** A folder that plays a GPU server's root filesystem, and the agent run against it, with no cluster. */
export class Machine {
  readonly root: string;
  readonly nvml: StandInGpus;
  /** How the agent is started. */
  command = [process.execPath, resolve(import.meta.dirname, "../../../gpu-device-plugin/main.ts")];
  #url = "";

  static async create(profile: ProfileName, options?: StandInOptions): Promise<Machine> {
    const root = scratchDir();
    return new Machine(root, await StandInGpus.create(join(root, "usr/lib64"), profile, options));
  }

  private constructor(root: string, nvml: StandInGpus) {
    this.root = root;
    this.nvml = nvml;
    mkdirSync(join(root, PLUGINS), { recursive: true });
    for (const gpu of nvml.gpus)
      this.write(`sys/bus/pci/devices/${gpu.pciAddress}/numa_node`, `${gpu.numaNode}\n`);
    this.write("etc/containerd/config.toml", CONTAINERD_CONFIG);
    this.reboot();
  }

  /** The device plugin's, while it has one. */
  get socket(): string | undefined {
    return pluginSockets(join(this.root, PLUGINS))[0];
  }

  write(path: string, content: string): void {
    mkdirSync(dirname(join(this.root, path)), { recursive: true });
    writeFileSync(join(this.root, path), content);
  }

  reboot(): void {
    this.write("proc/sys/kernel/random/boot_id", `${randomUUID()}\n`);
  }

  tryAgent(args: string[], env: NodeJS.ProcessEnv = {}): Promise<RunResult> {
    const [command = "", ...first] = this.command;
    return tryRun(command, [...first, ...args], { env: { ...this.#env(), ...env } });
  }

  async inspect(env?: NodeJS.ProcessEnv): Promise<Inspection> {
    const { code, stdout, stderr } = await this.tryAgent(["inspect"], env);
    if (code !== 0) throw new Error(stderr);
    return { ...JSON.parse(stdout), stderr };
  }

  async startAgent(env: NodeJS.ProcessEnv = {}): Promise<Server> {
    const port = await freePort();
    const url = `http://127.0.0.1:${port}`;
    const [command = "", ...args] = this.command;
    const agent = new Server({
      name: "tutti-agent",
      command,
      args,
      env: {
        ...this.#env(),
        TUTTI_ADDRESS: "127.0.0.1",
        TUTTI_PORT: String(port),
        TUTTI_INTERVAL: "200ms",
        ...env,
      },
      logFile: join(this.root, "agent.log"),
      isReady: async () => (await fetch(`${url}/readyz`)).ok,
    });
    await agent.start();
    this.#url = url;
    return agent;
  }

  /** The running agent's samples of one metric: its labels, and `value`. */
  async metric(name: string): Promise<Record<string, string>[]> {
    const text = await (await fetch(`${this.#url}/metrics`)).text();
    return [...text.matchAll(new RegExp(`^${name}(?:\\{(.*)\\})? (.+)$`, "gm"))].map(
      ([, labels = "", value]) => ({
        ...Object.fromEntries([...labels.matchAll(/(\w+)="([^"]*)"/g)].map(([, key, label]) => [key, label])),
        value,
      }),
    );
  }

  #env(): NodeJS.ProcessEnv {
    return {
      TUTTI_HOST_ROOT: this.root,
      TUTTI_NVML_LIBRARY: this.nvml.library,
      TUTTI_KUBELET_DIR: join(this.root, "kubelet"),
      TUTTI_DEVICE_PLUGIN_DIR: join(this.root, PLUGINS),
      TUTTI_STATE_DIR: join(this.root, "state"),
      TUTTI_WEKA_FS_TYPE: WEKA_FS_TYPE,
      NODE_COMPILE_CACHE: cachePath("stand-ins", "compile-cache"),
    };
  }
}
