import type { ProfileName } from "../../../core/gpu/profiles.ts";
import type { KubeletNode } from "../../../sandbox/kubelets/node.ts";
import { scratchDir } from "../../support/scratch.ts";
import { StandInGpus } from "./gpus.ts";
import { mountWeka, type StandInWeka } from "./weka.ts";

export interface EquippedNode {
  nvml: StandInGpus;
  /** The filesystem `datasets`. The agent finds it when TUTTI_WEKA_FS_TYPE is `WEKA_FS_TYPE`. */
  weka: StandInWeka;
  /** Different on each node. */
  wekaPath: string;
  /** Leaves the node as it was. Stop the agent first. */
  remove(): Promise<void>;
}

// Where the GPU Operator's driver container puts its libraries, and the Container Toolkit its specification.
const DRIVER_FOLDER = "/run/nvidia/driver/usr/lib64";
const CDI_FILE = "/run/cdi/nvidia.json";

/** Gives a real node stand-ins for GPUs and for Weka. A container sees each of its GPUs as /dev/nvidia<index>. */
export async function equipNode(node: KubeletNode, profile: ProfileName): Promise<EquippedNode> {
  const folder = scratchDir();
  const nvml = await StandInGpus.create(folder, profile, { node: node.name });
  const wekaPath = `/mnt/weka-of-${node.name}`;
  const devices = nvml.gpus.map(({ index, uuid }) => ({
    name: uuid,
    containerEdits: { deviceNodes: [{ path: `/dev/nvidia${index}`, hostPath: "/dev/null" }] },
  }));
  const input = JSON.stringify({ cdiVersion: "0.6.0", kind: "nvidia.com/gpu", devices });
  const install = `mkdir -p ${DRIVER_FOLDER} /run/cdi ${wekaPath} && mount --bind "$0" ${DRIVER_FOLDER}`;
  await node.run(["sh", "-c", `${install} && cat >${CDI_FILE}`, folder], { input });
  const weka = await mountWeka("datasets", wekaPath, node.enter);
  async function remove(): Promise<void> {
    await weka.server.kill();
    await node.run(["umount", "--lazy", DRIVER_FOLDER, wekaPath]);
    await node.run([
      "rm",
      "-f",
      CDI_FILE,
      "/var/lib/tutti-agent/gpu-health.json",
      "/var/lib/tutti-agent/device-plugin.json",
    ]);
  }
  return { nvml, weka, wekaPath, remove };
}
