import { isDeepStrictEqual } from "node:util";
import type { Informers } from "../../backends/kube/informers.ts";
import { GPU_CLASS } from "../../core/gpu/dra.ts";
import type { Lookups } from "../../core/gpujob/description.ts";
import type { Find } from "../../core/gpujob/references.ts";
import { ascending, leastOf } from "../../core/lib/collections.ts";
import type { Scheduler } from "../../core/scheduling/scheduler.ts";
import {
  configMaps,
  csiDrivers,
  type DisruptionBudget,
  disruptionBudgets,
  type LimitRange,
  limitRanges,
  type PersistentVolume,
  persistentVolumeClaims,
  persistentVolumes,
  priorityClasses,
  type ResourceQuota,
  resourceQuotas,
  runtimeClasses,
  serviceAccounts,
  services,
  storageClasses,
} from "../../crds/kubernetes/builtin.ts";
import {
  deviceClasses,
  type ResourceSlice,
  resourceClaims,
  resourceClaimTemplates,
  resourceSlices,
} from "../../crds/kubernetes/dra.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { controllerOf, type KubeObject, keyOf, type Resource } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs } from "../../crds/schemas/gpujob.ts";
import type { Dependencies } from "./dependencies.ts";
import type { DraDevices } from "./dra-devices.ts";
import { VolumeUsers } from "./volume-users.ts";

/** All that a job may name. */
const NAMED: Resource<KubeObject>[] = [
  configMaps,
  csiDrivers,
  deviceClasses,
  persistentVolumeClaims,
  persistentVolumes,
  priorityClasses,
  resourceClaims,
  resourceClaimTemplates,
  runtimeClasses,
  serviceAccounts,
  services,
  storageClasses,
];

const byNamespace = ({ metadata }: KubeObject): string[] => [metadata.namespace ?? ""];
const freeInClass = ({ spec }: PersistentVolume): string[] =>
  spec.claimRef ? [] : [spec.storageClassName ?? ""];

const DEFAULT_CLASS = "storageclass.kubernetes.io/is-default-class";

export interface Sources {
  dependencies: Dependencies;
  devices: DraDevices;
  scheduler: Pick<Scheduler, "mayUseDra" | "node">;
}

/** The caches in which a job's description looks things up. It notes each look, so that a change brings the job back. */
export class LookupCaches {
  readonly volumeUsers: VolumeUsers;
  readonly quotasIn: (namespace: string) => ResourceQuota[];
  readonly #informers: Informers;
  readonly #devices: DraDevices;
  readonly #scheduler: Sources["scheduler"];
  readonly #slicesOf: (driver: string) => ResourceSlice[];
  readonly #limitRangesIn: (namespace: string) => LimitRange[];
  readonly #budgetsIn: (namespace: string) => DisruptionBudget[];
  readonly #freeVolumes: (storageClass: string) => PersistentVolume[];

  constructor(informers: Informers, { dependencies, devices, scheduler }: Sources) {
    this.#informers = informers;
    this.#devices = devices;
    this.#scheduler = scheduler;
    this.#slicesOf = informers.of(resourceSlices).index(({ spec }) => [spec.driver]);
    this.quotasIn = informers.of(resourceQuotas).index(byNamespace);
    this.#limitRangesIn = informers.of(limitRanges).index(byNamespace);
    this.#budgetsIn = informers.of(disruptionBudgets).index(byNamespace);
    this.#freeVolumes = informers.of(persistentVolumes).index(freeInClass);
    this.volumeUsers = new VolumeUsers(informers.of(pods), (claim, byJob) =>
      dependencies.changed(`users/${claim}`, byJob),
    );
    followChanges(informers, dependencies);
    devices.on("driver", () => dependencies.changedFor());
  }

  /** What is looked up through the result is added to `noted`. */
  around({ metadata }: GpuJob, noted = new Set<string>()): Lookups {
    const namespace = metadata.namespace ?? "";
    const noting = <T>(dependency: string, value: T): T => {
      noted.add(dependency);
      return value;
    };
    const find: Find = (resource, name) => {
      if (!name) return undefined;
      const key = resource.namespaced ? keyOf({ namespace, name }) : name;
      return noting(`${resource.kind}/${key}`, this.#informers.of(resource).get(key));
    };
    return {
      find,
      freeVolumes: (storageClass) => noting(`free/${storageClass}`, this.#freeVolumes(storageClass)),
      nodesUsing: (name) => {
        const claim = keyOf({ namespace, name });
        return noting(`users/${claim}`, this.volumeUsers.nodesUsing(claim, keyOf(metadata)));
      },
      budgets: () => noting(`budgets/${namespace}`, this.#budgetsIn(namespace)),
      defaultPriorityClass: () =>
        this.#informers
          .of(priorityClasses)
          .values()
          .find(({ globalDefault }) => globalDefault)?.metadata.name,
      limitRanges: this.#limitRangesIn(namespace),
      quotas: this.quotasIn(namespace),
      defaultStorageClass: () => {
        const marked = this.#informers
          .of(storageClasses)
          .values()
          .filter(({ metadata }) => metadata.annotations?.[DEFAULT_CLASS] === "true");
        const newest = leastOf(marked, (a, b) =>
          ascending(b.metadata.creationTimestamp, a.metadata.creationTimestamp),
        );
        return noting("default-storage-class", newest?.metadata.name);
      },
      publishes: (driver) => noting(`slices/${driver}`, this.#slicesOf(driver).length > 0),
      mayUseDra: (gang, nodes) => {
        if (!this.#devices.offersGpus) return false;
        return (
          nodes?.some((node) => this.#scheduler.node(node)?.dra) ??
          noting(`slices/${GPU_CLASS}`, this.#scheduler.mayUseDra(gang))
        );
      },
      computeDomains: this.#devices.offersComputeDomains,
    };
  }
}

/** Tells `dependencies` of each change, under the name by which `around` notes a look at it. */
function followChanges(informers: Informers, dependencies: Dependencies): void {
  for (const resource of NAMED) {
    informers.of(resource).subscribe((key, now, before) => {
      if (matters(now, before)) dependencies.changed(`${resource.kind}/${key}`);
    });
  }
  informers.of(persistentVolumes).subscribe((_, now, before) => {
    for (const name of [now, before].flatMap((each) => (each ? freeInClass(each) : [])))
      dependencies.changed(`free/${name}`);
  });
  informers.of(disruptionBudgets).subscribe((_, now, before) => {
    if (matters(now, before)) dependencies.changed(`budgets/${(now ?? before)?.metadata.namespace}`);
  });
  informers
    .of(limitRanges)
    .subscribe((_, now, before) => dependencies.changedFor((now ?? before)?.metadata.namespace));
  informers.of(resourceQuotas).subscribe((_, now, before) => {
    if (!isDeepStrictEqual([now?.spec, now?.status.hard], [before?.spec, before?.status.hard]))
      dependencies.changedFor((now ?? before)?.metadata.namespace);
  });
  informers.of(priorityClasses).subscribe((_, now, before) => {
    if (now?.globalDefault !== before?.globalDefault) dependencies.changedFor();
  });
  informers.of(resourceSlices).subscribe((_, now, before) => {
    if (!now || !before) dependencies.changed(`slices/${(now ?? before)?.spec.driver}`);
  });
  informers.of(storageClasses).subscribe(() => dependencies.changed("default-storage-class"));
}

/** Not a job's own new child, nor a change to fields that no description reads, such as a ConfigMap's values. */
function matters(now: KubeObject | undefined, before: KubeObject | undefined): boolean {
  if (!now || !before) return !now || controllerOf(now)?.kind !== gpuJobs.kind;
  const essence = ({ metadata, ...rest }: KubeObject): unknown => [
    { ...metadata, resourceVersion: "" },
    rest,
  ];
  return !isDeepStrictEqual(essence(now), essence(before));
}
