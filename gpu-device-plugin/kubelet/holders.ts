import { join } from "node:path";
import type { GpuFault } from "../../crds/schemas/node-inventory.ts";
import { callOnce, POD_RESOURCES } from "./protocol.ts";

type Pod = NonNullable<GpuFault["pod"]>;

interface PodList {
  pods: (Pod & { containers: { devices: { ids: string[] }[] }[] })[];
}

const TIMEOUT_MS = 2000;
// A fault often kills the pod before a survey finds it, and the kubelet forgets a pod that has ended.
const REMEMBER_MS = 30_000;

/** Which pod holds which GPU, whichever device plugin gave it out. */
export class Holders {
  /** By GPU UUID. */
  current = new Map<string, Pod>();
  readonly #recent = new Map<string, { pod: Pod; seenAt: number }>();
  readonly #socket: string;

  constructor(kubeletDir: string) {
    this.#socket = join(kubeletDir, "pod-resources", "kubelet.sock");
  }

  /** The pod that holds this GPU, or did a moment ago. */
  latest(uuid: string): Pod | undefined {
    return this.#recent.get(uuid)?.pod;
  }

  /** While the kubelet is away this throws, and the holders stay as they were. */
  async refresh(): Promise<void> {
    const call = { socket: this.#socket, method: POD_RESOURCES.List, request: {}, timeoutMs: TIMEOUT_MS };
    const { pods } = await callOnce<PodList>(call);
    const now = performance.now();
    this.current = new Map();
    for (const { namespace, name, containers } of pods) {
      for (const id of containers.flatMap(({ devices }) => devices.flatMap(({ ids }) => ids))) {
        // NVIDIA's plugin numbers the shares of a time-sliced GPU as <uuid>::<n>.
        this.current.set(id.replace(/::\d+$/, ""), { namespace, name });
      }
    }
    for (const [uuid, pod] of this.current) this.#recent.set(uuid, { pod, seenAt: now });
    for (const [uuid, { seenAt }] of this.#recent) if (now - seenAt > REMEMBER_MS) this.#recent.delete(uuid);
  }
}
