import type { Gpu } from "../../crds/schemas/node-inventory.ts";
import type { Config } from "../config.ts";
import type { Host } from "../host.ts";

/** What the kubelet adds to a container. */
export interface Injection {
  envs: Record<string, string>;
  devices: { containerPath: string; hostPath: string; permissions: string }[];
  cdiDevices: { name: string }[];
}

/** The kind under which the NVIDIA Container Toolkit writes its specification. */
const CDI_KIND = "nvidia.com/gpu";

export function injectionFor(
  gpus: Gpu[],
  { injection, imexChannel }: Pick<Config, "injection" | "imexChannel">,
  host: Pick<Host, "has" | "hasCdiDevices">,
): Injection {
  const uuids = gpus.map((gpu) => gpu.uuid);
  const channel = `/dev/nvidia-caps-imex-channels/channel${imexChannel}`;
  // A container fails to start when it is promised a channel that the host does not have.
  const withChannel = imexChannel !== "none" && gpus.some((gpu) => gpu.fabric?.domain) && host.has(channel);
  if (injection === "env" || (injection === "auto" && !host.hasCdiDevices(CDI_KIND, uuids))) {
    return {
      envs: {
        NVIDIA_VISIBLE_DEVICES: uuids.join(","),
        ...(withChannel && { NVIDIA_IMEX_CHANNELS: imexChannel }),
      },
      devices: [],
      cdiDevices: [],
    };
  }
  return {
    // CUDA images set this to "all", which NVIDIA's runtime would honour on top of CDI.
    envs: { NVIDIA_VISIBLE_DEVICES: "void" },
    devices: withChannel ? [{ containerPath: channel, hostPath: channel, permissions: "rw" }] : [],
    cdiDevices: uuids.map((uuid) => ({ name: `${CDI_KIND}=${uuid}` })),
  };
}
