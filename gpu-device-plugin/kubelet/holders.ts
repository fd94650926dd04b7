import { gpuOfDevice } from "../../core/gpu/device-id.ts";
import type { Gpu } from "../../crds/schemas/node-inventory.ts";
import { heldDevices, type Pod } from "./pod-resources.ts";

// A fault often kills the pod before a survey finds it, and the kubelet forgets a pod that has ended.
const REMEMBER_MS = 30_000;

/** Which pod holds which GPU, whichever device plugin or DRA driver gave it out. */
export class Holders {
  /** By GPU UUID. */
  current = new Map<string, Pod>();
  readonly #recent = new Map<string, { pod: Pod; seenAt: number }>();
  readonly #kubeletDir: string;

  constructor(kubeletDir: string) {
    this.#kubeletDir = kubeletDir;
  }

  /** The pod that holds this GPU, or did a moment ago. */
  latest(uuid: string): Pod | undefined {
    return this.#recent.get(uuid)?.pod;
  }

  /** While the kubelet is away this throws, and the holders stay as they were. */
  async refresh(gpus: Gpu[]): Promise<void> {
    const held = await heldDevices(this.#kubeletDir);
    const now = performance.now();
    this.current = new Map();
    for (const { id, pod } of held) {
      const gpu = gpuOfDevice(id, gpus);
      if (gpu) this.current.set(gpu.uuid, pod);
    }
    for (const [uuid, pod] of this.current) this.#recent.set(uuid, { pod, seenAt: now });
    for (const [uuid, { seenAt }] of this.#recent) if (now - seenAt > REMEMBER_MS) this.#recent.delete(uuid);
  }
}
