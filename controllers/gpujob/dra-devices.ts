import { EventEmitter } from "node:events";
import type { Informer } from "../../backends/kube/informer.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import { CHANNEL_CLASS, CHANNEL_DRIVER, devicesIn, GPU_CLASS, type NodeDevices } from "../../core/gpu/dra.ts";
import type { FleetSettings } from "../../core/scheduling/types.ts";
import {
  type DeviceClass,
  deviceClasses,
  type ResourceSlice,
  resourceSlices,
} from "../../crds/kubernetes/dra.ts";

/**
 * What NVIDIA's DRA driver offers. It emits `node` when one node's devices change, and `driver` when the driver
 * begins or ceases to offer GPUs or channels at all.
 */
export class DraDevices extends EventEmitter<{ node: [name: string]; driver: [] }> {
  readonly #classes: Informer<DeviceClass>;
  readonly #slicesOn: (node: string) => ResourceSlice[];
  readonly #sliceCounts = new Map([
    [GPU_CLASS, 0],
    [CHANNEL_DRIVER, 0],
  ]);
  readonly #nvidia: boolean;

  constructor(informers: Informers, { gpuResource }: FleetSettings) {
    super();
    this.#nvidia = gpuResource.startsWith("nvidia.com/");
    this.#classes = informers.of(deviceClasses);
    this.#classes.subscribe((name, now, before) => {
      if ((name === GPU_CLASS || name === CHANNEL_CLASS) && !(now && before)) this.emit("driver");
    });
    const slices = informers.of(resourceSlices);
    this.#slicesOn = slices.index(({ spec }) =>
      spec.nodeName && this.#sliceCounts.has(spec.driver) ? [spec.nodeName] : [],
    );
    slices.subscribe((_, now, before) => {
      const { driver = "", nodeName } = (now ?? before)?.spec ?? {};
      const was = this.#sliceCounts.get(driver);
      if (was === undefined || !nodeName) return;
      const count = was + Number(Boolean(now)) - Number(Boolean(before));
      this.#sliceCounts.set(driver, count);
      if (was === 0 || count === 0) this.emit("driver");
      else this.emit("node", nodeName);
    });
  }

  get offersGpus(): boolean {
    return (
      this.#nvidia && this.#classes.get(GPU_CLASS) !== undefined && this.#sliceCounts.get(GPU_CLASS) !== 0
    );
  }

  /** The ComputeDomain CRD proves nothing: the GPU Operator installs it even with the driver off. */
  get offersComputeDomains(): boolean {
    return this.#classes.get(CHANNEL_CLASS) !== undefined;
  }

  of(node: string): NodeDevices {
    const devices = devicesIn(this.#slicesOn(node));
    return {
      ...(this.offersGpus ? devices : { gpus: 0, installedGpus: 0 }),
      // Whoever else hands out channels, a node has one.
      imexChannels: this.#sliceCounts.get(CHANNEL_DRIVER) === 0 ? 1 : devices.imexChannels,
    };
  }
}
