import { createHash } from "node:crypto";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import { WEKA_LABEL_PREFIX, WEKA_READY } from "../../crds/schemas/node-inventory.ts";
import { WEKA_CLAIM_PREFIX } from "./template.ts";
import { type Child, childMetadata } from "./worker-pod.ts";

/** On a volume that Tutti made: the attempt that it is for. A namespaced job cannot own one. */
export const VOLUME_OWNER_LABEL = "tutti.dev/attempt-id";
export const HOSTNAME_LABEL = "kubernetes.io/hostname";

export function attemptId({ metadata, status }: GpuJob): string {
  return `${metadata.uid}.${status.attempt}`;
}

interface Mount {
  filesystem: string;
  path: string;
  /** The nodes that reported this path. One node's word must open no other node's files. */
  hostnames: string[];
}

export interface WekaClaim {
  volume: { metadata: { name: string; labels: Record<string, string> }; spec: Record<string, unknown> };
  claim: Child;
}

/** A claim for one attempt, bound to a filesystem's path on the node. Pod Security forbids a `hostPath` in the pod. */
export function wekaClaim(job: GpuJob, { filesystem, path, hostnames }: Mount): WekaClaim {
  const { namespace } = job.metadata;
  const digest = createHash("sha256")
    .update(`${attemptId(job)}\n${filesystem}\n${path}`)
    .digest("hex");
  const name = `${WEKA_CLAIM_PREFIX}${digest.slice(0, 24)}`;
  // Nothing enforces a hostPath volume's size, so ask for next to nothing of the namespace's storage quota.
  const storage = { storage: "1Mi" };
  const common = { accessModes: ["ReadWriteMany"], storageClassName: "" };
  const ready = { key: `${WEKA_LABEL_PREFIX}${filesystem}`, operator: "In", values: [WEKA_READY] };
  return {
    volume: {
      metadata: { name, labels: { [VOLUME_OWNER_LABEL]: attemptId(job) } },
      spec: {
        ...common,
        capacity: storage,
        persistentVolumeReclaimPolicy: "Retain",
        // Not `local`, where a pod's fsGroup would re-own every file of the filesystem.
        hostPath: { path, type: "Directory" },
        claimRef: { namespace, name },
        nodeAffinity: {
          required: {
            nodeSelectorTerms: [
              { matchExpressions: [ready, { key: HOSTNAME_LABEL, operator: "In", values: hostnames }] },
            ],
          },
        },
      },
    },
    claim: {
      metadata: childMetadata(job, name),
      spec: { ...common, volumeName: name, resources: { requests: storage } },
    },
  };
}
