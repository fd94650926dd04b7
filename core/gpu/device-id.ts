import type { Gpu } from "../../crds/schemas/node-inventory.ts";

// GKE's plugin says nvidia<minor>, with /vgpu<n> for a share or /gi<n> for a MIG slice. The DRA driver says gpu-<minor>.
const BY_MINOR = /^(?:nvidia(\d+)(?:\/.*)?|gpu-(\d+)(?:-mig-.*)?)$/;

/** The GPU that a device id stands for, whichever plugin made it. Shares, such as `<uuid>::2`, stand for the whole. */
export function gpuOfDevice<G extends Pick<Gpu, "uuid" | "minor">>(id: string, gpus: G[]): G | undefined {
  const match = BY_MINOR.exec(id);
  return gpus.find(({ uuid, minor }) =>
    match ? minor === Number(match[1] ?? match[2]) : id.startsWith(uuid),
  );
}
