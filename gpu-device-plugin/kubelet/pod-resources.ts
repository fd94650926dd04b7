// What the kubelet says of its devices, whoever gave them to it.
import { join } from "node:path";
import type { GpuFault } from "../../crds/schemas/node-inventory.ts";
import { callOnce, POD_RESOURCES } from "./protocol.ts";

export type Pod = NonNullable<GpuFault["pod"]>;

export interface Device {
  /** An extended resource, or a DRA driver. */
  source: string;
  id: string;
}

interface Devices {
  resourceName: string;
  ids: string[];
}

interface Container {
  devices: Devices[];
  claims: { devices: { driver: string; name: string }[] }[];
}

export const DRA_GPU_DRIVER = "gpu.nvidia.com";
const TIMEOUT_MS = 2000;

export async function heldDevices(kubeletDir: string): Promise<(Device & { pod: Pod })[]> {
  const { pods } = await ask<{ pods: (Pod & { containers: Container[] })[] }>(kubeletDir, "List");
  return pods.flatMap(({ namespace, name, containers }) =>
    containers.flatMap(devicesOf).map((device) => ({ ...device, pod: { namespace, name } })),
  );
}

/** The healthy devices of the device plugins that are connected now. */
export async function allocatableDevices(kubeletDir: string): Promise<Device[]> {
  const { devices } = await ask<{ devices: Devices[] }>(kubeletDir, "GetAllocatableResources");
  return devicesOf({ devices, claims: [] });
}

function devicesOf({ devices, claims }: Container): Device[] {
  const claimed = claims.flatMap((claim) => claim.devices).filter(({ driver }) => driver === DRA_GPU_DRIVER);
  return [
    ...devices.flatMap(({ resourceName, ids }) => ids.map((id) => ({ source: resourceName, id }))),
    ...claimed.map(({ driver, name }) => ({ source: driver, id: name })),
  ];
}

function ask<Answer>(kubeletDir: string, method: string): Promise<Answer> {
  const socket = join(kubeletDir, "pod-resources", "kubelet.sock");
  return callOnce({ socket, method: POD_RESOURCES[method], request: {}, timeoutMs: TIMEOUT_MS });
}
