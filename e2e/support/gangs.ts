import type { Manifest } from "../../backends/kube/client.ts";
import { type Pod, podEnded, pods } from "../../crds/kubernetes/pod.ts";
import { type GpuJob, type GpuJobStatus, gpuJobs, JOB_LABEL, RANK_LABEL } from "../../crds/schemas/gpujob.ts";
import { NODE_LABELS } from "../../crds/schemas/node-inventory.ts";
import type { NodeOptions } from "../../sandbox/fleet/nodes.ts";
import type { TestCluster } from "./cluster.ts";
import { uniqueName } from "./names.ts";
import type { TestNamespace } from "./namespace.ts";
import type { NodePool } from "./pool.ts";

/** A GpuJob's spec, with short cuts into its template. */
export interface JobShape {
  pod?: object;
  container?: object;
  annotations?: Record<string, string>;
  [specField: string]: unknown;
}

export const IMAGE = "example.com/train:1";

/** Annotations for a pod that stays Terminating until `finishTerminating`. */
export const SLOW_TO_STOP = { "sandbox.tutti.dev/stop-takes": "25s" };

/** A namespace and nodes for one test's GpuJobs. Its workers take a whole GB200 node unless told otherwise. */
export class Gangs {
  static readonly #inUse: Gangs[] = [];
  readonly ns: TestNamespace;
  readonly pool: NodePool;

  constructor(ns: TestNamespace, pool: NodePool) {
    this.ns = ns;
    this.pool = pool;
    Gangs.#inUse.push(this);
  }

  /** For `test.after.each`. A job left waiting would take a place in the queue, and a reservation, from later tests. */
  static async clear(): Promise<void> {
    for (const { ns } of Gangs.#inUse.splice(0)) {
      await Promise.all((await ns.list(gpuJobs)).map(({ metadata }) => ns.delete(gpuJobs, metadata.name)));
    }
  }

  static async on(cluster: TestCluster, fleet: string, options?: NodeOptions): Promise<Gangs> {
    return new Gangs(...(await Promise.all([cluster.namespace(), cluster.nodes(fleet, options)])));
  }

  /** Shares and reservations are kept by GPU model, so a test of those needs a model to itself. */
  static onOwnModel(cluster: TestCluster, fleet: string, options?: NodeOptions): Promise<Gangs> {
    return Gangs.on(cluster, fleet, { ...options, labels: { [NODE_LABELS.model]: uniqueName("GB200") } });
  }

  node(index: number): string {
    return this.pool.names[index] ?? "";
  }

  manifest(name: string, { pod, container, annotations, ...spec }: JobShape = {}): Manifest {
    const containers = [{ name: "train", image: IMAGE, ...container }];
    const template = { metadata: { annotations }, spec: { ...this.pool.scheduling, containers, ...pod } };
    const { apiVersion, kind } = gpuJobs;
    return { apiVersion, kind, metadata: { name }, spec: { gpusPerWorker: 4, template, ...spec } };
  }

  submit(name: string, shape?: JobShape): Promise<GpuJob> {
    return this.ns.create(gpuJobs, this.manifest(name, shape));
  }

  /** Submits a job and returns its status once it runs. */
  async run(name: string, shape?: JobShape): Promise<GpuJobStatus> {
    await this.submit(name, shape);
    return this.reaches(name, { phase: "Running" });
  }

  /** Returns the job's status once these fields of it have these values, or match these patterns. */
  async reaches(
    name: string,
    wanted: { [Field in keyof GpuJobStatus]?: string | number | RegExp },
  ): Promise<GpuJobStatus> {
    const holds = ({ status }: GpuJob): boolean =>
      Object.entries(wanted).every(([field, value]) => {
        const actual = status[field as keyof GpuJobStatus];
        return value instanceof RegExp ? value.test(String(actual)) : actual === value;
      });
    holds.toString = (): string =>
      Object.entries(wanted)
        .map(([field, value]) => `${field}=${value}`)
        .join(" ");
    return (await this.ns.waitFor(gpuJobs, name, holds)).status;
  }

  /** In rank order. */
  async pods(name: string): Promise<Pod[]> {
    const rank = ({ metadata }: Pod): number => Number(metadata.labels?.[RANK_LABEL]);
    return (await this.ns.list(pods, `${JOB_LABEL}=${name}`)).sort((a, b) => rank(a) - rank(b));
  }

  async livePods(name: string): Promise<Pod[]> {
    return (await this.pods(name)).filter((pod) => !podEnded(pod));
  }

  /** Makes a simulated pod's program exit. */
  async exit(pod: string, code: number): Promise<void> {
    await this.ns.patch(pods, pod, {
      metadata: { annotations: { "sandbox.tutti.dev/exit-code": String(code) } },
    });
  }

  async finishTerminating(pod: string): Promise<void> {
    await this.ns.kubectl.run(["delete", `pod/${pod}`, "--force", "--ignore-not-found", "--wait=false"]);
  }

  /** Starts someone else's pod on a node. */
  async foreignPod(name: string, node: string, container: object, annotations?: object): Promise<void> {
    const spec = {
      ...this.pool.scheduling,
      nodeName: node,
      containers: [{ name: "main", image: IMAGE, ...container }],
    };
    await this.ns.create(pods, { metadata: { name, annotations }, spec });
    await this.ns.waitFor(pods, name, ({ status }) => status.phase === "Running");
  }

  /** Returns the text of the job's event with this reason, once there is one. */
  event(name: string, reason: string): Promise<string> {
    const query = [
      `--field-selector=involvedObject.name=${name},reason=${reason}`,
      "--output=jsonpath={.items[*].message}",
    ];
    return this.ns.eventually(
      async () =>
        (await this.ns.kubectl.run(["get", "events", ...query])) ||
        Promise.reject(new Error(`no ${reason} event`)),
    );
  }
}

export function gpus(count: number): object {
  return { resources: { limits: { "nvidia.com/gpu": String(count) } } };
}
