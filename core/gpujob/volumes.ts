// Whether a template's volumes can serve every worker, and on which nodes.
import {
  csiDrivers,
  type PersistentVolume,
  type PersistentVolumeClaim,
  persistentVolumeClaims,
  persistentVolumes,
  storageClasses,
} from "../../crds/kubernetes/builtin.ts";
import { parseQuantity } from "../lib/quantity.ts";
import type { NodeSelectorTerm, Reach } from "../scheduling/types.ts";
import type { Cause } from "./assess.ts";
import { missing } from "./prerequisites.ts";
import type { Find, References } from "./references.ts";

export interface Storage {
  find: Find;
  /** The volumes of a class that no claim has taken. */
  freeVolumes(storageClass: string): PersistentVolume[];
  defaultStorageClass(): string | undefined;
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
    ...ephemeralClaimsOf(references, storage).map((spec) => needsOfClass(spec, workers, storage)),
  ];
  return {
    obstacle: parts.find(({ obstacle }) => obstacle)?.obstacle,
    reaches: parts.flatMap(({ reaches = [] }) => reaches),
    exclusive: parts.flatMap(({ exclusive = [] }) => exclusive),
  };
}

/** As they will be made: one that names no class gets the cluster's default. */
export function ephemeralClaimsOf(
  { ephemeralClaims }: References,
  storage: Storage,
): References["ephemeralClaims"] {
  return ephemeralClaims.map((spec) => ({
    ...spec,
    storageClassName: spec.storageClassName ?? storage.defaultStorageClass(),
  }));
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
  const bound = claim.status.phase === "Bound";
  const volume = bound ? storage.find(persistentVolumes, claim.spec.volumeName ?? "") : undefined;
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
  if (accessModes.some((mode) => mode.endsWith("Many")) || volume?.spec.nfs || volume?.spec.hostPath)
    return true;
  return find(csiDrivers, volume?.spec.csi?.driver ?? "")?.spec.attachRequired === false;
}

function needsOfUnbound({ metadata, spec }: PersistentVolumeClaim, storage: Storage): Partial<VolumeNeeds> {
  const what = `the PersistentVolumeClaim ${metadata.name}`;
  const { storageClassName = "", volumeName } = spec;
  const storageClass = storage.find(storageClasses, storageClassName);
  if (volumeName || storageClass?.volumeBindingMode !== "WaitForFirstConsumer") {
    const classless =
      !storageClass && storageClassName ? `; there is no StorageClass ${storageClassName}` : "";
    const message = `waits for ${what} to be bound${volumeName ? ` to ${volumeName}` : classless}`;
    return { obstacle: { reason: "VolumeUnbound", message } };
  }
  const node = metadata.annotations?.[SELECTED_NODE];
  return node ? { reaches: [{ of: what, terms: onNodes([node]) }] } : needsOfClass(spec, 1, storage);
}

/** For claims that are made, or bound, only once their pods exist. */
function needsOfClass(
  wanted: References["ephemeralClaims"][number],
  count: number,
  { find, freeVolumes }: Storage,
): Partial<VolumeNeeds> {
  const { storageClassName: name = "", resources } = wanted;
  const of = `the StorageClass ${name}`;
  const storageClass = find(storageClasses, name);
  if (storageClass && storageClass.provisioner !== NO_PROVISIONER) {
    const terms = storageClass.allowedTopologies?.map(({ matchLabelExpressions = [] }) => ({
      matchExpressions: matchLabelExpressions.map((expression) => ({ ...expression, operator: "In" })),
    }));
    return { reaches: terms?.length ? [{ of, terms }] : [] };
  }
  const affinities = freeVolumes(name)
    .filter(
      ({ spec }) =>
        parseQuantity(spec.capacity?.storage ?? 0) >= parseQuantity(resources?.requests?.storage ?? 0),
    )
    .map(({ spec }) => spec.nodeAffinity?.required?.nodeSelectorTerms);
  if (affinities.length < count) {
    const tooFew = `needs ${count} free PersistentVolumes of ${of}; ${affinities.length} are large enough`;
    const absent = `waits for ${name ? of : "a default StorageClass"} to exist`;
    return { obstacle: { reason: "VolumeUnbound", message: storageClass ? tooFew : absent } };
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
