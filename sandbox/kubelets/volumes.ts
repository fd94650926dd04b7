import { mkdirSync } from "node:fs";
import type { KubeletNode } from "./node.ts";

const VOLUMES_PER_NODE = 8;
const STORAGE_CLASS = "local";

/** Makes folders on the nodes, and returns a default StorageClass and the PersistentVolumes that offer them. */
export function prepareVolumes(nodes: KubeletNode[]): object[] {
  const storageClass = {
    apiVersion: "storage.k8s.io/v1",
    kind: "StorageClass",
    metadata: { name: STORAGE_CLASS, annotations: { "storageclass.kubernetes.io/is-default-class": "true" } },
    provisioner: "kubernetes.io/no-provisioner",
    volumeBindingMode: "WaitForFirstConsumer",
  };
  const volumes = nodes.flatMap((node) =>
    Array.from({ length: VOLUMES_PER_NODE }, (_, index) => prepareVolume(node, index)),
  );
  return [storageClass, ...volumes];
}

function prepareVolume(node: KubeletNode, index: number): object {
  const name = `${node.name}-volume-${index}`;
  const path = `/var/lib/volumes/${name}`;
  mkdirSync(node.hostPath(path), { recursive: true });
  const onNode = { key: "kubernetes.io/hostname", operator: "In", values: [node.name] };
  return {
    apiVersion: "v1",
    kind: "PersistentVolume",
    metadata: { name },
    spec: {
      storageClassName: STORAGE_CLASS,
      capacity: { storage: "1Ti" },
      accessModes: ["ReadWriteOnce"],
      local: { path },
      nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [onNode] }] } },
    },
  };
}
