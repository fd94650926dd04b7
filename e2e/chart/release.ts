import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { z } from "zod";
import { messageOf } from "../../core/lib/errors.ts";
import { electionLeases, resource } from "../../crds/kubernetes/builtin.ts";
import { Kubectl } from "../../sandbox/kubectl.ts";
import { findTool } from "../../sandbox/tools/find.ts";
import { bundle } from "../../scripts/bundle.ts";
import { WEKA_FS_TYPE } from "../agent/support/weka.ts";
import type { KubeletTestCluster } from "../support/kubelets.ts";
import { scratchDir } from "../support/scratch.ts";
import { CHART, helm, NAMESPACE } from "./helm.ts";

/** Pods, with what shows whether one was disturbed. */
export const runningPods = resource(
  { apiVersion: "v1", kind: "Pod", plural: "pods", namespaced: true },
  {
    spec: z.object({ nodeName: z.string().optional() }),
    status: z.object({
      podIP: z.string().optional(),
      containerStatuses: z
        .array(z.object({ containerID: z.string().optional(), ready: z.boolean() }))
        .default([]),
    }),
  },
);
type RunningPod = z.infer<typeof runningPods.schema>;

/** The chart on the cluster with real kubelets. */
export class Release {
  readonly kubectl: Kubectl;
  readonly #cluster: KubeletTestCluster;

  constructor(cluster: KubeletTestCluster) {
    this.#cluster = cluster;
    this.kubectl = new Kubectl(cluster.kubeconfig, NAMESPACE);
  }

  /** Under the names that the chart uses by default: the Dockerfile's files, and the sandbox's NATS and etcd. */
  async loadImages(): Promise<void> {
    const read = (file: string): string => readFileSync(join(CHART, file), "utf8");
    const { image, nats, etcd } = parse(read("values.yaml"));
    const app = scratchDir();
    await bundle(app);
    const name = `${image.repository}:${parse(read("Chart.yaml")).appVersion}`;
    await this.#cluster.loadImage({ name, base: ["node"], files: { "/app": app }, user: "65532:65532" });
    for (const [program, { repository, tag }] of [
      ["nats-server", nats.image],
      ["etcd", etcd.image],
    ]) {
      const files = { [`/usr/local/bin/${program}`]: await findTool(program) };
      await this.#cluster.loadImage({ name: `${repository}:${tag}`, base: [], files });
    }
  }

  helm(args: string[], values?: object): Promise<string> {
    return helm(args, { values, kubeconfig: this.#cluster.kubeconfig });
  }

  /** Waits until helm calls the release ready. A failure shows what the pods were doing. */
  async deploy(
    verb: "install" | "upgrade",
    values: { agent?: object; [key: string]: unknown } = {},
  ): Promise<void> {
    const agent = { extraEnv: [{ name: "TUTTI_WEKA_FS_TYPE", value: WEKA_FS_TYPE }], ...values.agent };
    const flags = ["--wait", "--timeout=2m", ...(verb === "install" ? ["--create-namespace"] : [])];
    try {
      await this.helm([verb, "tutti", CHART, ...flags], { ...values, agent });
    } catch (error) {
      const logs = ["logs", "--selector=app.kubernetes.io/name=tutti", "--prefix", "--ignore-errors"];
      const queries = [["get", "pods", "--output=wide"], ["events", "--types=Warning"], logs];
      const answers = await Promise.all(queries.map((args) => this.kubectl.run(args).catch(messageOf)));
      throw new Error([messageOf(error), ...answers].join("\n"));
    }
  }

  async pods(component: string): Promise<RunningPod[]> {
    const labelSelector = `app.kubernetes.io/component=${component}`;
    return this.#cluster.kube.list(runningPods, { namespace: NAMESPACE, labelSelector });
  }

  /** Who holds the leader's Lease: a pod's name, then what tells its processes apart. */
  async leader(): Promise<string | undefined> {
    const lease = await this.#cluster.kube.get(electionLeases, {
      namespace: NAMESPACE,
      name: "tutti-operator",
    });
    return lease?.spec.holderIdentity || undefined;
  }

  /** Finds a pod's process now, so that the function returned can signal it without delay. */
  async signaller({ spec, status }: RunningPod): Promise<(signal: "KILL" | "TERM") => Promise<unknown>> {
    const node = this.#cluster.nodes.find(({ name }) => name === spec.nodeName);
    const id = status.containerStatuses[0]?.containerID?.replace("containerd://", "");
    const tasks = await node?.run([join(node.dir, "bin", "ctr"), "--namespace=k8s.io", "tasks", "list"]);
    const pid = tasks?.match(new RegExp(`^${id}\\s+([1-9]\\d*)`, "m"))?.[1];
    if (!node || !pid) throw new Error(`The container ${id} is not running on ${spec.nodeName}`);
    return (signal) => node.run(["kill", `-${signal}`, pid]);
  }
}
