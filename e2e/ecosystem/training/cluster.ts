import * as assert from "uvu/assert";
import { z } from "zod";
import { messageOf } from "../../../core/lib/errors.ts";
import { type GpuJob, gpuJobs } from "../../../crds/schemas/gpujob.ts";
import { pythonPackages } from "../../../sandbox/tools/pip.ts";
import { findProgram } from "../../../sandbox/tools/system.ts";
import { nvmlHeaderFolder } from "../../agent/support/compile.ts";
import { equipNode } from "../../agent/support/equip.ts";
import { OtherPlugin } from "../../agent/support/other-plugin.ts";
import { NAMESPACE } from "../../chart/helm.ts";
import { Release } from "../../chart/release.ts";
import { kubeletCluster } from "../../support/kubelets.ts";
import type { TestNamespace } from "../../support/namespace.ts";
import { scratchDir } from "../../support/scratch.ts";
import { pythonImage } from "./image.ts";

const IMAGE = "sandbox.tutti.dev/python:1";
export const PATIENT = { timeoutMs: 3 * 60_000 };

const report = z.object({ rank: z.number(), world: z.number(), losses: z.array(z.number()) });
type Report = z.infer<typeof report>;

interface JobOptions {
  spec?: object;
  pod?: object;
  container?: object;
}

export interface TrainingCluster {
  team: TestNamespace;
  /** It served the first node's GPUs before Tutti came. */
  otherPlugin: OtherPlugin;
  /** Makes a job of two workers. They share /checkpoints, and have no variables but Tutti's. */
  submit(name: string, command: string[], options?: JobOptions): Promise<GpuJob>;
  logs(name: string): Promise<string>;
  /** Waits for a job to succeed, and returns what each process of its last attempt reported, by rank. */
  reports(name: string): Promise<Report[]>;
  remove(): Promise<void>;
}

export async function prepareTraining(requirements: string[]): Promise<void> {
  await Promise.all([findProgram("cc"), nvmlHeaderFolder(), pythonPackages(requirements)]);
}

/** The real kubelets with four stand-in GPUs each, and Tutti from the chart beside another device plugin. */
export async function trainingCluster(requirements: string[]): Promise<TrainingCluster> {
  const cluster = await kubeletCluster();
  const release = new Release(cluster);
  const { spec: image, folders } = await pythonImage(IMAGE, requirements);
  const [team, machines] = await Promise.all([
    cluster.namespace(),
    Promise.all(cluster.nodes.map((node) => equipNode(node, "gb200"))),
    cluster.loadImage(image),
    release.loadImages(),
  ]);
  const [taken] = cluster.nodes;
  const uuids = machines[0]?.nvml.gpus.map(({ uuid }) => uuid);
  if (!taken || !uuids) throw new Error("The cluster has no node");
  const otherPlugin = new OtherPlugin(taken, "nvidia-gpu.sock", uuids);
  await otherPlugin.start();
  await release.deploy("install");

  const [stdlib, packages] = folders;
  const mounts = [
    { name: "stdlib", path: stdlib, mountPath: stdlib, readOnly: true },
    // Python keeps there what it compiles, which spares the next job most of its start.
    { name: "packages", path: packages, mountPath: packages },
    { name: "checkpoints", path: scratchDir(), mountPath: "/checkpoints" },
  ];
  const volumes = mounts.map(({ name, path }) => ({ name, hostPath: { path } }));
  const volumeMounts = mounts.map(({ path: _, ...mount }) => mount);
  const logs = (name: string): Promise<string> =>
    team.kubectl.run(["logs", `--selector=tutti.dev/job=${name}`, "--tail=100"]);

  return {
    team,
    otherPlugin,
    logs,
    submit(name, command, { spec, pod, container } = {}) {
      const containers = [{ name: "main", image: IMAGE, command, volumeMounts, ...container }];
      const template = { spec: { containers, volumes, ...pod } };
      return team.create(gpuJobs, {
        metadata: { name },
        spec: { workers: 2, maxRestarts: 0, template, ...spec },
      });
    },
    async reports(name) {
      const ended = ({ status }: GpuJob): boolean => ["Succeeded", "Failed"].includes(String(status.phase));
      const outcome = await team
        .waitFor(gpuJobs, name, ended, PATIENT)
        .then(({ status }) => (status.phase === "Succeeded" ? "" : String(status.message)), messageOf);
      const printed = await logs(name);
      if (outcome) throw new Error(`${name} did not succeed: ${outcome}\n${printed}`);
      const lines = printed.match(/(?<=^REPORT ).*/gm) ?? [];
      return lines.map((line) => report.parse(JSON.parse(line))).sort((a, b) => a.rank - b.rank);
    },
    async remove() {
      await team.kubectl.run(["delete", "gpujobs", "--all"]);
      await release.helm(["uninstall", "tutti"]);
      await cluster.kubectl.run(["delete", "--filename=crds"]);
      await release.kubectl.run(["delete", "pods", "--all", "--grace-period=1", "--wait=false"]);
      await cluster.kubectl.run(["delete", "namespace", NAMESPACE, team.name]);
      otherPlugin.stop();
      await Promise.all(machines.map((machine) => machine.remove()));
    },
  };
}

/** Every rank took part once, and all saw the same loss fall. Returns that loss, by step. */
export function assertTrained(reports: Report[], world: number): number[] {
  const losses = reports[0]?.losses ?? [];
  assert.equal(
    reports,
    Array.from({ length: world }, (_, rank) => ({ rank, world, losses })),
  );
  assert.ok(Number(losses.at(-1)) < Number(losses[0]) / 100, `The loss did not fall: ${losses}`);
  return losses;
}
