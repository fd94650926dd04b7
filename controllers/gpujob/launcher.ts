import { LRUCache } from "lru-cache";
import { z } from "zod";
import { concurrently } from "../../backends/concurrently.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { hasStatus, KubeError, lacksRights, unless } from "../../backends/kube/errors.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import type { Cause } from "../../core/gpujob/assess.ts";
import { inventoryOf } from "../../core/gpujob/node-health.ts";
import { HOSTNAME_LABEL, wekaClaim } from "../../core/gpujob/weka-claims.ts";
import {
  childMetadata,
  headlessService,
  type Provisions,
  workerPod,
  workerSelector,
} from "../../core/gpujob/worker-pod.ts";
import { jobOf } from "../../core/gpujob/workers.ts";
import {
  persistentVolumeClaims,
  persistentVolumes,
  resource,
  services,
} from "../../crds/kubernetes/builtin.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { controllerOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs, type Placement } from "../../crds/schemas/gpujob.ts";
import type { LedgerOptions } from "./ledger.ts";

export const PODS_AT_ONCE = 32;

const computeDomains = resource(
  {
    apiVersion: "resource.nvidia.com/v1beta1",
    kind: "ComputeDomain",
    plural: "computedomains",
    namespaced: true,
  },
  {},
);

/** The gang cannot start as placed, and trying again at once would not help. */
class Refusal extends Error {
  readonly why: Cause;

  constructor(why: Cause) {
    super(why.message);
    this.why = why;
  }
}

/** Creates a placed gang's pods and what they need. Every step can be repeated, by this leader or the next. */
export class Launcher {
  readonly #kube: KubeClient;
  readonly #informers: Informers;
  readonly #options: LedgerOptions;
  readonly #served = new LRUCache<string, boolean>({
    max: 1,
    ttl: 1000,
    fetchMethod: async (apiVersion) =>
      (await unless(this.#kube.call(z.unknown(), { method: "GET", path: `/apis/${apiVersion}` }), 404)) !==
      undefined,
  });

  constructor(kube: KubeClient, informers: Informers, options: LedgerOptions) {
    this.#kube = kube;
    this.#informers = informers;
    this.#options = options;
  }

  /** Asks what `launch` will need to know, while the placement is being written. */
  prepare(placement: Placement): void {
    if (needsImex(placement)) this.#served.fetch(computeDomains.apiVersion).catch(() => {});
  }

  /** Creates the pods of these ranks. Returns why the gang has to be withdrawn, if it does. */
  async launch(
    job: GpuJob,
    ranks: number[],
    environment: Record<string, string>,
  ): Promise<Cause | undefined> {
    const placed = job.status.placement?.nodes ?? [];
    try {
      const claims = await this.#claimWeka(job, placed);
      const shared = {
        settings: this.#options.settings,
        maxGraceSeconds: this.#options.patience.maxGraceMs / 1000,
        environment,
        imexClaimTemplate: await this.#joinDomain(job),
      };
      await concurrently(ranks, PODS_AT_ONCE, (rank) => {
        const node = placed[rank] ?? "";
        return this.#createPod(job, { ...shared, rank, node, wekaClaims: claims.get(node) ?? new Map() });
      });
      // Last, or Kubernetes would work out the Service's endpoints again for each pod.
      await this.#publish(job);
      return undefined;
    } catch (error) {
      if (error instanceof Refusal) return error.why;
      // Rights are no fault of the gang's, and come back by themselves after the API server restarts.
      if (lacksRights(error) || !hasStatus(error, 400, 403, 413, 422)) throw error;
      return { reason: "Refused", message: `the API server refused: ${error.message}` };
    }
  }

  async #createPod(job: GpuJob, provisions: Provisions): Promise<void> {
    const manifest = workerPod(job, provisions);
    const pod =
      (await ifAbsent(this.#kube.create(pods, manifest))) ?? (await this.#kube.get(pods, manifest.metadata));
    if (!pod) throw new Error(`the pod ${manifest.metadata.name} was deleted as it was being created`);
    if (jobOf(pod)?.uid !== job.metadata.uid) throw nameTaken("pod", pod.metadata.name);
    this.#informers.of(pods).absorb(pod);
  }

  /** Gives the workers their DNS names. */
  async #publish(job: GpuJob): Promise<void> {
    const manifest = headlessService(job);
    if (await ifAbsent(this.#kube.create(services, manifest))) return;
    const existing = await this.#kube.get(services, manifest.metadata);
    const owner = existing && controllerOf(existing);
    if (existing && owner?.kind !== gpuJobs.kind) throw nameTaken("Service", existing.metadata.name);
    if (owner?.uid !== job.metadata.uid) {
      throw new Error("the Service of an earlier job of this name has yet to be garbage-collected");
    }
    await this.#kube.patch(services, manifest.metadata, { spec: { selector: workerSelector(job) } });
  }

  /** For each node, the name of the claim for each filesystem. Nodes with the same path share a claim. */
  async #claimWeka(job: GpuJob, placed: string[]): Promise<Map<string, Map<string, string>>> {
    const claims = new Map<string, Map<string, string>>();
    const hostnameOf = (node: string): string =>
      this.#informers.of(nodes).get(node)?.metadata.labels?.[HOSTNAME_LABEL] ?? node;
    for (const filesystem of new Set(job.spec.weka?.map((mount) => mount.filesystem))) {
      for (const [path, sharers] of Map.groupBy(new Set(placed), (node) =>
        this.#wekaPath(node, filesystem),
      )) {
        const { volume, claim } = wekaClaim(job, { filesystem, path, hostnames: sharers.map(hostnameOf) });
        // In this order they bind at once. A claim that comes first waits for Kubernetes' next resync.
        await ifAbsent(this.#kube.create(persistentVolumes, volume));
        await ifAbsent(this.#kube.create(persistentVolumeClaims, claim));
        for (const node of sharers)
          claims.set(node, (claims.get(node) ?? new Map()).set(filesystem, claim.metadata.name));
      }
    }
    return claims;
  }

  #wekaPath(node: string, filesystem: string): string {
    const mounts = inventoryOf(this.#informers.of(nodes).get(node))?.filesystems ?? [];
    const mount = mounts.find(({ name, state }) => name === filesystem && state === "Ready");
    if (mount) return mount.path;
    const message = `the agent of node ${node} reports no ready mount of the Weka filesystem ${filesystem}`;
    throw new Refusal({ reason: "WekaUnavailable", message, avoidNodes: [node] });
  }

  /** Where NVIDIA's DRA driver manages IMEX, NVLink between nodes needs a ComputeDomain. Returns its claim template. */
  async #joinDomain(job: GpuJob): Promise<string | undefined> {
    if (!job.status.placement || !needsImex(job.status.placement)) return undefined;
    if (!(await this.#served.fetch(computeDomains.apiVersion))) return undefined;
    const name = `${job.metadata.name}-${job.metadata.uid.slice(0, 4)}`;
    const spec = { numNodes: 0, channel: { resourceClaimTemplate: { name } } };
    await ifAbsent(this.#kube.create(computeDomains, { metadata: childMetadata(job, name), spec }));
    return name;
  }
}

function needsImex({ nodes: placed, domains }: Placement): boolean {
  const spansDomain = domains.length > 0 && placed.length > domains.length;
  // A node has one channel to give, so a second worker there could never bind.
  return spansDomain && new Set(placed).size === placed.length;
}

/** Undefined when the object exists already. Other conflicts, as over a ResourceQuota's count, are retried. */
async function ifAbsent<T>(creation: Promise<T>): Promise<T | undefined> {
  try {
    return await creation;
  } catch (error) {
    if (error instanceof KubeError && error.reason === "AlreadyExists") return undefined;
    throw error;
  }
}

function nameTaken(kind: string, name: string): Refusal {
  return new Refusal({
    reason: "NameTaken",
    message: `the ${kind} ${name} is not this job's: delete it, or rename the job`,
  });
}
