// What NVIDIA's DRA driver publishes, and what claims have taken of it.
import type { ResourceClaim, ResourceSlice } from "../../crds/kubernetes/dra.ts";
import { parseQuantity } from "../lib/quantity.ts";

/** The name of the driver, and of the DeviceClass of whole GPUs. */
export const GPU_CLASS = "gpu.nvidia.com";
export const CHANNEL_DRIVER = "compute-domain.nvidia.com";
export const CHANNEL_CLASS = "compute-domain-default-channel.nvidia.com";

/** What a node offers through DRA. */
export interface NodeDevices {
  gpus: number;
  /** With those that a taint keeps from use. */
  installedGpus: number;
  product?: string | undefined;
  architecture?: string | undefined;
  memoryMib?: number | undefined;
  imexChannels: number;
}

type Device = NonNullable<ResourceSlice["spec"]["devices"]>[number];

/** Of one node's slices. While a driver replaces a pool, only the newest generation counts. */
export function devicesIn(slices: readonly ResourceSlice[]): NodeDevices {
  const isCurrent = ({ spec: { driver, pool } }: ResourceSlice): boolean =>
    !slices.some(
      ({ spec }) =>
        spec.driver === driver && spec.pool.name === pool.name && spec.pool.generation > pool.generation,
    );
  const published = (driver: string, type: string): Device[] =>
    slices
      .filter((slice) => slice.spec.driver === driver && isCurrent(slice))
      .flatMap(({ spec }) => spec.devices ?? [])
      .filter(({ attributes }) => attributes?.type?.string === type);
  const usable = ({ taints = [] }: Device): boolean => taints.every(({ effect }) => effect === "None");
  const gpus = published(GPU_CLASS, "gpu");
  const { attributes, capacity } = gpus[0] ?? {};
  return {
    gpus: gpus.filter(usable).length,
    installedGpus: gpus.length,
    product: attributes?.productName?.string,
    architecture: attributes?.architecture?.string,
    memoryMib: capacity?.memory && Math.floor(parseQuantity(capacity.memory.value) / 2 ** 20),
    imexChannels: published(CHANNEL_DRIVER, "channel").filter(usable).length,
  };
}

export interface Taken {
  node: string;
  gpus: number;
  imexChannels: number;
}

/** What a claim keeps from others, if anything that Tutti hands out. A monitor's admin access keeps nothing. */
export function takenBy({ status: { allocation } }: ResourceClaim): Taken | undefined {
  const results = (allocation?.devices?.results ?? []).filter(({ adminAccess }) => !adminAccess);
  const gpus = results.filter(({ driver, device }) => driver === GPU_CLASS && !/mig|vfio/.test(device));
  const channels = results.filter(
    ({ driver, device }) => driver === CHANNEL_DRIVER && device.startsWith("channel"),
  );
  const [first] = [...gpus, ...channels];
  const named = allocation?.nodeSelector?.nodeSelectorTerms[0]?.matchFields?.[0]?.values?.[0];
  return first && { node: named ?? first.pool, gpus: gpus.length, imexChannels: channels.length };
}

/** Whether kube-scheduler made the claim to meet a pod's plain limit, which then counts the same GPUs. */
export function standsForLimit({ metadata }: ResourceClaim): boolean {
  return metadata.annotations?.["resource.kubernetes.io/extended-resource-claim"] === "true";
}
