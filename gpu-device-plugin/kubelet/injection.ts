import type { Gpu } from "../../crds/schemas/node-inventory.ts";
import type { Config } from "../config.ts";
import type { Host } from "../host.ts";
import type { OwnNode } from "../own-node.ts";
import { type Runtime, runtimeOf } from "../runtime.ts";

/** What the kubelet adds to a container. */
export interface Injection {
  envs: Record<string, string>;
  devices: { containerPath: string; hostPath: string; permissions: string }[];
  cdiDevices: { name: string }[];
}

/** The kind under which the NVIDIA Container Toolkit writes its specification. */
const CDI_KIND = "nvidia.com/gpu";

const CHANNELS = "/dev/nvidia-caps-imex-channels";
const OTHER_WAYS = "keep NVIDIA's device plugin, or make nvidia the default runtime";

type Settings = Pick<Config, "injection" | "imexChannel">;

/** Gives containers GPUs in a way that this node's runtime honours. Any other way would start them without. */
export class Injector {
  readonly #settings: Settings;
  readonly #host: Host;
  readonly #node: Pick<OwnNode, "runtime">;
  #runtime: Runtime = { hasCdi: false, isNvidia: false };
  #cdiNames = new Set<string>();

  constructor(settings: Settings, host: Host, node: Pick<OwnNode, "runtime">) {
    this.#settings = settings;
    this.#host = host;
    this.#node = node;
  }

  /** Reads the host anew. */
  refresh(): void {
    this.#runtime = runtimeOf(this.#node.runtime, this.#host);
    this.#cdiNames = this.#host.cdiWords(CDI_KIND);
  }

  /** Why a container could not be given this GPU, if it could not. */
  obstacle(gpu: Gpu): string | undefined {
    if (this.#method([gpu])) return undefined;
    return this.#runtime.hasCdi
      ? `no CDI specification of the kind ${CDI_KIND} names the GPUs; run \`nvidia-ctk cdi generate --output=/etc/cdi/nvidia.yaml\`, ${OTHER_WAYS}`
      : `the container runtime ignores CDI devices; set enable_cdi = true in containerd 1.7 or later, ${OTHER_WAYS}`;
  }

  inject(gpus: Gpu[]): Injection {
    this.refresh();
    const method = this.#method(gpus);
    if (!method) throw new Error(gpus.map((gpu) => this.obstacle(gpu)).find(Boolean));
    const uuids = gpus.map((gpu) => gpu.uuid);
    const channel = this.channelFor(gpus);
    if (method === "env") {
      return {
        envs: {
          NVIDIA_VISIBLE_DEVICES: uuids.join(","),
          ...(channel && { NVIDIA_IMEX_CHANNELS: this.#settings.imexChannel }),
        },
        devices: [],
        cdiDevices: [],
      };
    }
    return {
      // CUDA images set this to "all", which NVIDIA's runtime would honour on top of CDI.
      envs: { NVIDIA_VISIBLE_DEVICES: "void" },
      devices: channel ? [{ containerPath: channel, hostPath: channel, permissions: "rw" }] : [],
      cdiDevices: uuids.map((uuid) => ({ name: `${CDI_KIND}=${uuid}` })),
    };
  }

  /** The device file of the IMEX channel that a container with these GPUs gets. */
  channelFor(gpus: Gpu[]): string | undefined {
    const { imexChannel } = this.#settings;
    const path = `${CHANNELS}/channel${imexChannel}`;
    // A container fails to start when it is promised a channel that the host does not have.
    return imexChannel !== "none" && gpus.some((gpu) => gpu.fabric?.domain) && this.#host.has(path)
      ? path
      : undefined;
  }

  /** Whether there is any channel that another plugin could pass on, the driver container's included. */
  get hostHasChannel(): boolean {
    return ["", "/run/nvidia/driver"].some(
      (root) => this.#host.glob(`${root}${CHANNELS}/channel*`).length > 0,
    );
  }

  #method(gpus: Gpu[]): "cdi" | "env" | undefined {
    if (this.#settings.injection !== "auto") return this.#settings.injection;
    if (this.#runtime.hasCdi && gpus.every(({ uuid }) => this.#cdiNames.has(uuid))) return "cdi";
    return this.#runtime.isNvidia ? "env" : undefined;
  }
}
