import { createHash } from "node:crypto";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import { WEKA_LABEL_PREFIX, WEKA_READY } from "../../crds/schemas/node-inventory.ts";
import { type Child, childMetadata } from "./worker-pod.ts";

/** On a volume that Tutti made: the UID of the job that it is for. A namespaced job cannot own one. */
export const VOLUME_OWNER_LABEL = "tutti.dev/job-uid";

export interface WekaClaim {
  volume: { metadata: { name: string; labels: Record<string, string> }; spec: Record<string, unknown> };
  claim: Child;
}

/** A claim for one job, bound to a filesystem's path on the node. Pod Security forbids a `hostPath` in the pod. */
export function wekaClaim(job: GpuJob, filesystem: string, path: string): WekaClaim {
  const { uid, namespace } = job.metadata;
  const name = `tutti-weka-${createHash("sha256").update(`${uid}\n${filesystem}\n${path}`).digest("hex").slice(0, 24)}`;
  // Nothing enforces a hostPath volume's size, so ask for next to nothing of the namespace's storage quota.
  const storage = { storage: "1Mi" };
  const common = { accessModes: ["ReadWriteMany"], storageClassName: "" };
  const ready = { key: `${WEKA_LABEL_PREFIX}${filesystem}`, operator: "In", values: [WEKA_READY] };
  return {
    volume: {
      metadata: { name, labels: { [VOLUME_OWNER_LABEL]: uid } },
      spec: {
        ...common,
        capacity: storage,
        persistentVolumeReclaimPolicy: "Retain",
        // Not `local`, where a pod's fsGroup would re-own every file of the filesystem.
        hostPath: { path, type: "Directory" },
        claimRef: { namespace, name },
        nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [ready] }] } },
      },
    },
    claim: {
      metadata: childMetadata(job, name),
      spec: { ...common, volumeName: name, resources: { requests: storage } },
    },
  };
}
