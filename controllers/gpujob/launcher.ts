import type { KubeClient } from "../../backends/kube/client.ts";
import { KubeError } from "../../backends/kube/errors.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import { ANY_NODE } from "../../core/gpujob/admitted-pod.ts";
import type { Cause } from "../../core/gpujob/assess.ts";
import { WITHOUT_IMEX } from "../../core/gpujob/imex.ts";
import { inventoryOf } from "../../core/gpujob/node-health.ts";
import { nameTaken } from "../../core/gpujob/prerequisites.ts";
import { WEKA_CLAIM_PREFIX } from "../../core/gpujob/template.ts";
import { HOSTNAME_LABEL, wekaClaim } from "../../core/gpujob/weka-claims.ts";
import {
  type Child,
  childMetadata,
  gpuClaimTemplate,
  headlessService,
  uniqueName,
  type WorkerOptions,
  workerPod,
  workerSelector,
} from "../../core/gpujob/worker-pod.ts";
import { jobOf } from "../../core/gpujob/workers.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { selects } from "../../core/scheduling/input/selectors.ts";
import {
  persistentVolumeClaims,
  persistentVolumes,
  resource,
  services,
} from "../../crds/kubernetes/builtin.ts";
import { resourceClaimTemplates } from "../../crds/kubernetes/dra.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { controllerOf, type KubeObject, keyOf, type Resource } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs } from "../../crds/schemas/gpujob.ts";
import type { ClusterFeed } from "./cluster-feed.ts";
import { refusalIn } from "./refusals.ts";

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
  readonly #feed: ClusterFeed;

  constructor(kube: KubeClient, informers: Informers, feed: ClusterFeed) {
    this.#kube = kube;
    this.#informers = informers;
    this.#feed = feed;
  }

  /** Creates the pods of these ranks. Returns why the gang has to be withdrawn, if it does. */
  launch(job: GpuJob, ranks: number[], variables: Record<string, string>): Promise<Cause | undefined> {
    const { nodes: placed = [], imex } = job.status.placement ?? {};
    const usesDra = (node: string): boolean => this.#feed.scheduler.node(node)?.dra === true;
    return unlessRefused(async () => {
      const claims = await this.#claimWeka(job, placed);
      const gpuClaim = placed.some(usesDra) ? { template: await this.#claimGpus(job) } : undefined;
      const shared = {
        ...this.#commonOptions,
        environment: { ...variables, ...(imex === "None" && WITHOUT_IMEX) },
        imexClaimTemplate: imex === "ComputeDomain" ? await this.#joinDomain(job) : undefined,
      };
      await concurrently(ranks, PODS_AT_ONCE, (rank) => {
        const node = placed[rank] ?? "";
        const wekaClaims = claims.get(node) ?? new Map();
        return this.#createPod(job, {
          ...shared,
          rank,
          node,
          wekaClaims,
          gpuClaim: usesDra(node) ? gpuClaim : undefined,
        });
      });
      // Last, or Kubernetes would work out the Service's endpoints again for each pod.
      await this.#publish(job);
    });
  }

  /** Puts back the Service of a gang that runs, if someone has deleted or changed it. */
  republish(job: GpuJob): Promise<Cause | undefined> {
    return unlessRefused(() => this.#publish(job));
  }

  /** Rank 0 as it will be, but for what depends on its node. */
  samplePod(job: GpuJob): Child {
    const wekaClaims = new Map(
      job.spec.weka?.map(({ filesystem }, index) => [filesystem, `${WEKA_CLAIM_PREFIX}${index}`]),
    );
    return workerPod(job, { ...this.#commonOptions, rank: 0, node: ANY_NODE, environment: {}, wekaClaims });
  }

  /** What else a launch would, or might, create in the job's namespace. */
  sampleChildren(job: GpuJob): [Resource<unknown>, Child][] {
    const children: [Resource<unknown>, Child][] = [];
    const service = headlessService(job);
    if (!this.#exists(services, service)) children.push([services, service]);
    const filesystem = job.spec.weka?.[0]?.filesystem;
    if (filesystem)
      children.push([persistentVolumeClaims, wekaClaim(job, { filesystem, path: "/", hostnames: [] }).claim]);
    const { gang } = this.#feed.describe(job);
    const template = gang && this.#feed.scheduler.mayUseDra(gang) && this.#gpuClaimTemplate(job);
    if (template && !this.#exists(resourceClaimTemplates, template[1])) children.push(template);
    return children;
  }

  get #commonOptions(): Pick<WorkerOptions, "settings" | "maxGraceSeconds"> {
    const { settings, timeouts } = this.#feed.options;
    return { settings, maxGraceSeconds: timeouts.maxGraceMs / 1000 };
  }

  async #createPod(job: GpuJob, options: WorkerOptions): Promise<void> {
    const manifest = workerPod(job, options);
    const pod =
      (await ifAbsent(this.#kube.create(pods, manifest))) ?? (await this.#kube.get(pods, manifest.metadata));
    if (!pod) throw new Error(`the pod ${manifest.metadata.name} was deleted as it was being created`);
    if (jobOf(pod)?.uid !== job.metadata.uid) throw new Refusal(nameTaken("pod", pod.metadata.name));
    this.#informers.of(pods).absorb(pod);
  }

  /** Gives the workers their DNS names. */
  async #publish(job: GpuJob): Promise<void> {
    const [manifest, selector] = [headlessService(job), workerSelector(job)];
    const cache = this.#informers.of(services);
    const service =
      cache.get(keyOf(job.metadata)) ??
      (await ifAbsent(this.#kube.create(services, manifest))) ??
      (await this.#kube.get(services, manifest.metadata));
    const owner = service && controllerOf(service);
    if (service && owner?.kind !== gpuJobs.kind)
      throw new Refusal(nameTaken("Service", service.metadata.name));
    if (!service || owner?.uid !== job.metadata.uid) {
      throw new Error("the Service of an earlier job of this name has yet to be garbage-collected");
    }
    const current = selects({ matchLabels: selector }, service.spec.selector ?? {});
    cache.absorb(
      current ? service : await this.#kube.patch(services, manifest.metadata, { spec: { selector } }),
    );
  }

  /** Returns the template that the workers' claims are made from, unless they bring their own. */
  async #claimGpus(job: GpuJob): Promise<string | undefined> {
    const [kind, template] = this.#gpuClaimTemplate(job) ?? [];
    if (kind && template && !this.#exists(resourceClaimTemplates, template))
      await ifAbsent(this.#kube.create(kind, template));
    return template?.metadata.name;
  }

  #gpuClaimTemplate(job: GpuJob): [Resource<unknown>, Child] | undefined {
    if (this.#feed.describe(job).gang?.constraints.draOnly) return undefined;
    const { served } = this.#informers.of(resourceClaimTemplates);
    return [served, gpuClaimTemplate(job, this.#feed.options.settings, served.apiVersion)];
  }

  #exists<T extends KubeObject>(kind: Resource<T>, { metadata }: Child): boolean {
    return this.#informers.of(kind).get(keyOf(metadata)) !== undefined;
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
  async #joinDomain(job: GpuJob): Promise<string> {
    const name = uniqueName(job);
    const spec = { numNodes: 0, channel: { resourceClaimTemplate: { name } } };
    await ifAbsent(this.#kube.create(computeDomains, { metadata: childMetadata(job, name), spec }));
    return name;
  }
}

async function unlessRefused(work: () => Promise<void>): Promise<Cause | undefined> {
  try {
    await work();
    return undefined;
  } catch (error) {
    const refusal = error instanceof Refusal ? error.why : refusalIn(error);
    if (!refusal) throw error;
    return refusal;
  }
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
