// Whether a template's volumes can serve every worker, and on which nodes.
import {
  csiDrivers,
  type PersistentVolume,
  type PersistentVolumeClaim,
  persistentVolumeClaims,
  persistentVolumes,
  storageClasses,
} from "../../crds/kubernetes/builtin.ts";
import type { NodeSelectorTerm, Reach } from "../scheduling/types.ts";
import type { Cause } from "./assess.ts";
import { missing } from "./prerequisites.ts";
import type { Find, References } from "./references.ts";

export interface Storage {
  find: Find;
  /** The volumes of a class that no claim has taken. */
  freeVolumes(storageClass: string): PersistentVolume[];
  /** The nodes on which others have the claim mounted, or are about to. */
  nodesUsing(claim: string): string[];
}

export interface VolumeNeeds {
  obstacle?: Cause | undefined;
  reaches: Reach[];
  /** The claims that only one node can mount at a time. */
  exclusive: string[];
}

const ZONE_LABELS = ["topology.kubernetes.io/zone", "topology.kubernetes.io/region"];
const SELECTED_NODE = "volume.kubernetes.io/selected-node";
const NO_PROVISIONER = "kubernetes.io/no-provisioner";

export function volumeNeeds(references: References, workers: number, storage: Storage): VolumeNeeds {
  const parts = [
    ...references.volumeClaims.map((name) => needsOfClaim(name, workers, storage)),
    ...references.ephemeralClaims.map(({ storageClassName: name }) =>
      name ? needsOfClass(name, storage) : {},
    ),
  ];
  return {
    obstacle: parts.find(({ obstacle }) => obstacle)?.obstacle,
    reaches: parts.flatMap(({ reaches = [] }) => reaches),
    exclusive: parts.flatMap(({ exclusive = [] }) => exclusive),
  };
}

function needsOfClaim(name: string, workers: number, storage: Storage): Partial<VolumeNeeds> {
  const what = `the PersistentVolumeClaim ${name}`;
  const claim = storage.find(persistentVolumeClaims, name);
  if (!claim) return { obstacle: missing(persistentVolumeClaims, name, "VolumeMissing") };
  if (claim.metadata.deletionTimestamp) {
    return {
      obstacle: { reason: "VolumeMissing", message: `${what} is being deleted; waits for a new one` },
    };
  }
  const single = claim.spec.accessModes?.includes("ReadWriteOncePod");
  if (single && workers > 1) {
    const message = `${what} is ReadWriteOncePod, and the job has ${workers} workers: use a ReadWriteMany claim`;
    return { obstacle: { reason: "VolumeNotShared", message } };
  }
  const volume = storage.find(persistentVolumes, claim.spec.volumeName ?? "");
  const { obstacle, reaches = [] } = volume
    ? { reaches: reachesOf(volume, what) }
    : needsOfUnbound(claim, storage);
  if (!single && isShared(claim, volume, storage)) return { obstacle, reaches };

  const users = storage.nodesUsing(name);
  if (single && users.length > 0) {
    const message = `waits for another pod to stop using ${what}, which is ReadWriteOncePod`;
    return { obstacle: { reason: "VolumeInUse", message }, exclusive: [name] };
  }
  const beside = users.length > 0 ? [{ of: `${what}, which is in use`, terms: onNodes(users) }] : [];
  return { obstacle, reaches: [...reaches, ...beside], exclusive: [name] };
}

/** Kubernetes enforces ReadWriteOnce only where a volume is attached, so NFS and its like serve many nodes anyway. */
function isShared(
  claim: PersistentVolumeClaim,
  volume: PersistentVolume | undefined,
  { find }: Storage,
): boolean {
  const { accessModes = [] } = (volume ?? claim).spec;
  if (accessModes.some((mode) => mode.endsWith("Many")) || volume?.spec.nfs) return true;
  return find(csiDrivers, volume?.spec.csi?.driver ?? "")?.spec.attachRequired === false;
}

function needsOfUnbound({ metadata, spec }: PersistentVolumeClaim, storage: Storage): Partial<VolumeNeeds> {
  const what = `the PersistentVolumeClaim ${metadata.name}`;
  const { storageClassName = "", volumeName } = spec;
  const storageClass = storage.find(storageClasses, storageClassName);
  if (volumeName || storageClass?.volumeBindingMode !== "WaitForFirstConsumer") {
    const absent = volumeName
      ? `PersistentVolume ${volumeName}`
      : !storageClass && storageClassName && `StorageClass ${storageClassName}`;
    const message = `waits for ${what} to be bound${absent ? `; there is no ${absent}` : ""}`;
    return { obstacle: { reason: "VolumeUnbound", message } };
  }
  const node = metadata.annotations?.[SELECTED_NODE];
  return node ? { reaches: [{ of: what, terms: onNodes([node]) }] } : needsOfClass(storageClassName, storage);
}

/** For a claim that is bound only once its pod has a node. */
function needsOfClass(name: string, { find, freeVolumes }: Storage): Partial<VolumeNeeds> {
  const of = `the StorageClass ${name}`;
  const storageClass = find(storageClasses, name);
  if (storageClass && storageClass.provisioner !== NO_PROVISIONER) {
    const terms = storageClass.allowedTopologies?.map(({ matchLabelExpressions = [] }) => ({
      matchExpressions: matchLabelExpressions.map((expression) => ({ ...expression, operator: "In" })),
    }));
    return { reaches: terms?.length ? [{ of, terms }] : [] };
  }
  const affinities = freeVolumes(name).map(({ spec }) => spec.nodeAffinity?.required?.nodeSelectorTerms);
  if (affinities.length === 0) {
    const none = { reason: "VolumeUnbound", message: `waits for a free PersistentVolume of ${of}` };
    return { obstacle: storageClass ? none : missing(storageClasses, name, "VolumeUnbound") };
  }
  return {
    reaches: affinities.includes(undefined)
      ? []
      : [{ of, terms: affinities.flatMap((terms) => terms ?? []) }],
  };
}

function onNodes(names: string[]): NodeSelectorTerm[] {
  return [{ matchFields: [{ key: "metadata.name", operator: "In", values: names }] }];
}

/** A volume says where it can be reached by node affinity or, the older way, by labels that only zoned nodes heed. */
function reachesOf({ metadata, spec }: PersistentVolume, of: string): Reach[] {
  const unzoned = { matchExpressions: ZONE_LABELS.map((key) => ({ key, operator: "DoesNotExist" })) };
  const zones = ZONE_LABELS.flatMap((key) => {
    const values = metadata.labels?.[key]?.split("__");
    return values ? [[{ matchExpressions: [{ key, operator: "In", values }] }, unzoned]] : [];
  });
  const required = spec.nodeAffinity?.required?.nodeSelectorTerms;
  return (required ? [required, ...zones] : zones).map((terms) => ({ of, terms }));
}
