import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { gpuOfDevice } from "../../core/gpu/device-id.ts";
import type { Gpu } from "../../crds/schemas/node-inventory.ts";
import type { Config } from "../config.ts";
import { pluginFolder } from "./plugin.ts";
import { allocatableDevices, type Device, DRA_GPU_DRIVER, heldDevices } from "./pod-resources.ts";
import { callOnce, DEVICE_PLUGIN } from "./protocol.ts";
import { listening, type Socket, socketsIn } from "./sockets.ts";

/** Something else that hands out this node's GPUs. */
export interface Rival {
  /** Its socket's name, or failing that a description. */
  name: string;
  /** Its socket, if it is a device plugin for the agent's own resource. */
  socket?: string | undefined;
}

export interface Sighting {
  rivals: Rival[];
  /** False while a socket is too new to tell whose it is, or an earlier agent still serves. */
  isSure: boolean;
  kubeletIsUp: boolean;
}

export interface Viewpoint {
  gpus: Gpu[];
  /** Whether the devices that the kubelet has may be the agent's own. */
  isServing: boolean;
  /** Whether a rival will have to be registered again, for which its socket must be known. */
  needsSocket: boolean;
}

const NVIDIA_SOCKET = /^nvidia(-?gpu.*)?\.sock$/i;
// NVIDIA's plugin and GKE's, when they serve nvidia.com/gpu and not, say, nvidia.com/gpu.shared.
const WHOLE_GPU_SOCKET = /^nvidia(-gpu|GPU(-\d+)?)?\.sock$/;
// A plugin registers as soon as it listens.
const REGISTERS_WITHIN_MS = 1000;
const TIMEOUT_MS = 2000;

const checkpoint = z.object({
  Data: z.object({ RegisteredDevices: z.record(z.string(), z.array(z.string()).nullable()) }),
});

/** Finds rivals by their sockets' names, and by what the kubelet has been offered. */
export class Rivals {
  readonly #config: Config;
  readonly #folder: string;
  /** The device ids that each socket gave when it was asked. */
  readonly #answers = new Map<string, string[]>();
  #last: { circumstances: string; at: number; sighting: Sighting } | undefined;

  constructor(config: Config) {
    this.#config = config;
    this.#folder = pluginFolder(config);
  }

  /** Cheap to call often: while the sockets stay the same, it looks again only once an interval. */
  async look(viewpoint: Viewpoint): Promise<Sighting> {
    const plugins = socketsIn(this.#folder);
    const drivers = socketsIn(join(this.#config.kubeletDir, "plugins_registry")).filter(({ name }) =>
      name.startsWith(`${DRA_GPU_DRIVER}-`),
    );
    const circumstances = JSON.stringify([plugins, drivers, viewpoint.isServing, viewpoint.needsSocket]);
    const last = this.#last;
    const isRecent = last && performance.now() - last.at < this.#config.interval;
    if (isRecent && last.circumstances === circumstances && last.sighting.isSure) return last.sighting;
    for (const key of this.#answers.keys())
      if (!plugins.some((socket) => keyOf(socket) === key)) this.#answers.delete(key);
    const sighting = await this.#survey(await listening(plugins), await listening(drivers), viewpoint);
    this.#last = { circumstances, at: performance.now(), sighting };
    return sighting;
  }

  async #survey(live: Socket[], drivers: Socket[], viewpoint: Viewpoint): Promise<Sighting> {
    const { resourceName } = this.#config;
    const kubeletIsUp = live.some(({ name }) => name === "kubelet.sock");
    const others = live.filter(({ name }) => name !== "kubelet.sock" && !name.startsWith("tutti-"));
    const named = others
      .filter(({ name }) => NVIDIA_SOCKET.test(name))
      .map(({ name }) => ({
        name,
        socket: resourceName === "nvidia.com/gpu" && WHOLE_GPU_SOCKET.test(name) ? name : undefined,
      }));
    const known = [...named, ...drivers.map(({ name }) => ({ name }))];
    if (known.length > 0) return { rivals: known, isSure: true, kubeletIsUp };
    const hasPredecessor = !viewpoint.isServing && live.some(({ name }) => name.startsWith("tutti-gpu-"));
    if (hasPredecessor) return { rivals: [], isSure: false, kubeletIsUp };

    const inferred = await this.#infer(viewpoint);
    if (inferred.length > 0 && !viewpoint.needsSocket) return { rivals: inferred, isSure: true, kubeletIsUp };
    const found = await this.#identify(others, viewpoint.gpus);
    return { rivals: found?.length ? found : inferred, isSure: found !== undefined, kubeletIsUp };
  }

  /** From the kubelet's devices. Those that pods hold count too: under another id, a GPU would be handed out twice. */
  async #infer({ gpus, isServing }: Viewpoint): Promise<Rival[]> {
    const { kubeletDir, resourceName } = this.#config;
    const isOwn = ({ source, id }: Device): boolean =>
      source === resourceName && gpus.some(({ uuid }) => uuid === id);
    const isGpu = ({ source, id }: Device): boolean =>
      source === resourceName || gpuOfDevice(id, gpus) !== undefined;
    // The kubelet may be away, or --kubelet-dir wrong. The sockets then tell alone.
    const offered = await allocatableDevices(kubeletDir).catch(() => []);
    const held = isServing ? [] : await heldDevices(kubeletDir).catch(() => []);
    const foreign =
      offered.find((device) => isGpu(device) && !(isServing && isOwn(device))) ??
      held.find((device) => gpuOfDevice(device.id, gpus) && !isOwn(device));
    return foreign ? [{ name: `another provider of ${foreign.source}` }] : [];
  }

  /**
   * Each socket serves one resource, so one that is left over may serve ours. Only then is any asked for its devices,
   * since a plugin may send its next news to that caller instead of the kubelet. Undefined means that it is too early.
   */
  async #identify(sockets: Socket[], gpus: Gpu[]): Promise<Rival[] | undefined> {
    const { [this.#config.resourceName]: listed, ...otherResources } = this.#registered();
    if (sockets.length <= Object.keys(otherResources).length) return [];
    const elsewhere = new Set(Object.values(otherResources).flat());
    for (const socket of sockets) {
      if (Math.abs(Date.now() - socket.madeAt) < REGISTERS_WITHIN_MS) return undefined;
      const ids = (await this.#devicesAt(socket)).filter((id) => !elsewhere.has(id));
      if (ids.some((id) => listed?.includes(id) || gpuOfDevice(id, gpus)))
        return [{ name: socket.name, socket: socket.name }];
    }
    return [];
  }

  async #devicesAt(socket: Socket): Promise<string[]> {
    const call = {
      socket: socket.path,
      method: DEVICE_PLUGIN.ListAndWatch,
      request: {},
      timeoutMs: TIMEOUT_MS,
    };
    const ids =
      this.#answers.get(keyOf(socket)) ??
      (await callOnce<{ devices: { id: string }[] }>(call).then(
        ({ devices }) => devices.map(({ id }) => id),
        () => [],
      ));
    this.#answers.set(keyOf(socket), ids);
    return ids;
  }

  /** By resource. Unlike the kubelet's API, its checkpoint also has the resources with no healthy device. */
  #registered(): Record<string, string[] | null> {
    try {
      const text = readFileSync(join(this.#folder, "kubelet_internal_checkpoint"), "utf8");
      return checkpoint.parse(JSON.parse(text)).Data.RegisteredDevices;
    } catch {
      return {};
    }
  }
}

function keyOf({ name, madeAt }: Socket): string {
  return `${name} ${madeAt}`;
}
