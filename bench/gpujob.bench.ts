// Gangs on 1,026 simulated GB200 nodes, beside the floor and, with `--peer kueue`, Kueue. They take turns for three
// rounds, each time on a new control plane, since a shared machine's speed drifts within minutes.
// The floor and Tutti also run with a tenth of the nodes and of the burst, unless `--no-tenth` is given.
// `--only NAME` runs one of them, `--runs N` and `--racks N` resize the run, `--detail` shows writes and CPU, and
// `--profile DIR` profiles the operator.
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { z } from "zod";
import { KubeClient } from "../backends/kube/client.ts";
import { table } from "../client/cli/output.ts";
import { sumOf } from "../core/lib/collections.ts";
import { scratchDir } from "../e2e/support/scratch.ts";
import { startControlPlane } from "../sandbox/control-plane/control-plane.ts";
import { createNodes, fleetNodes } from "../sandbox/fleet/nodes.ts";
import { parseFleet } from "../sandbox/fleet/spec.ts";
import { simulateKubelets } from "../sandbox/sandbox.ts";
import { preinstallCrds } from "../sandbox/tutti/tutti.ts";
import type { BenchContext, Contender } from "./gpujob/contender.ts";
import { startFloor } from "./gpujob/floor.ts";
import { GangTimer, type GangTiming } from "./gpujob/gang-timer.ts";
import { buildKueue, installKueueCrds, startKueue } from "./gpujob/kueue.ts";
import { startOperator } from "./gpujob/tutti.ts";

const RACK = 18;
type Work = "single" | "burst" | "preempt";

interface Entry {
  name: string;
  isPeer?: boolean;
  /** Before the garbage collector starts, or it would not know the kinds for 30 s. */
  installCrds?: (kubeconfig: string) => Promise<void>;
  start(context: BenchContext): Promise<Contender>;
}

interface Result {
  name: string;
  timings: Record<Work, GangTiming[]>;
  peakMib: number | undefined;
}

const text = { type: "string" } as const;
const options = {
  peer: text,
  only: text,
  runs: text,
  racks: text,
  profile: text,
  detail: { type: "boolean" },
  "no-tenth": { type: "boolean" },
} as const;
const { values: flags } = parseArgs({ options, strict: false });
const runs = z.coerce
  .number("--runs takes a number")
  .int()
  .min(1)
  .parse(flags.runs ?? 3);
const RACKS = z.coerce
  .number("--racks takes a number")
  .int()
  .min(1)
  .parse(flags.racks ?? 57);
if (flags.peer !== undefined && flags.peer !== "kueue") throw new Error("The only --peer is kueue");

const burstOn = (racks: number): number => Math.floor((racks * 312) / 57);
const WORKS = ["single", "burst", "preempt"] as const;

function nameOf(work: Work, racks: number): string {
  const burst = `${burstOn(racks)} gangs of 3, at once`;
  return { single: `One gang of ${RACK}`, burst, preempt: "Preempting a rack" }[work];
}

async function measure({ name, installCrds, start }: Entry, racks: number): Promise<Result> {
  console.error(`Measuring ${name} on ${racks * RACK} nodes`);
  const burst = burstOn(racks);
  await using stack = new AsyncDisposableStack();
  const dir = scratchDir();
  const controlPlane = await startControlPlane({ dir, beforeControllers: installCrds });
  stack.defer(controlPlane.stop);
  const kube = await KubeClient.connect({ kubeconfig: controlPlane.kubeconfig });
  stack.defer(() => kube.close());
  stack.defer(simulateKubelets(kube, { dir }));
  await createNodes(kube, fleetNodes(parseFleet(`gb200:${racks * RACK}`)));
  const contender = await start({ dir, controlPlane, kube });
  stack.defer(contender.stop);
  const timer = stack.use(new GangTimer({ dir, controlPlane, kube }, contender));

  const timings: Result["timings"] = { single: [], burst: [], preempt: [] };
  const record = (work: Work, timing: GangTiming): void => {
    timings[work].push(timing);
    const peakMib = peakMibOf(contender.server?.pid);
    console.error(
      `  ${nameOf(work, racks)}: ${timing.ms.toFixed(0)} ms${peakMib ? `, ${peakMib.toFixed(0)} MiB at most so far` : ""}`,
    );
    if (flags.detail)
      console.error(`    writes: ${listOf(timing.writes)}\n    CPU ms: ${listOf(timing.cpuMs)}`);
  };
  await timer.time(1, RACK);
  // Short runs are noisier, so they get more.
  for (let timing = 0; timing < 3; timing++) record("single", await timer.timeWhenEmpty(1, RACK));
  record("burst", await timer.timeWhenEmpty(burst, 3));
  if (contender.server) {
    await timer.time((racks * RACK) / 3 - burst, 3);
    record("preempt", await timer.time(1, RACK, true));
  }
  return { name, timings, peakMib: peakMibOf(contender.server?.pid) };
}

function merged(rounds: Result[]): Result[] {
  return [...Map.groupBy(rounds, ({ name }) => name)].map(([name, own]) => {
    const lapsOf = (work: Work): GangTiming[] => own.flatMap(({ timings }) => timings[work]);
    const peaks = own.flatMap(({ peakMib }) => peakMib ?? []);
    return {
      name,
      timings: { single: lapsOf("single"), burst: lapsOf("burst"), preempt: lapsOf("preempt") },
      peakMib: peaks.length > 0 ? Math.max(...peaks) : undefined,
    };
  });
}

function peakMibOf(pid: number | undefined): number | undefined {
  if (pid === undefined || process.platform !== "linux") return undefined;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}

const listOf = (counts: Map<string, number>): string =>
  [...counts].map(([name, count]) => `${count} ${name}`).join(", ");
const inOrder = (timings: GangTiming[]): GangTiming[] => timings.toSorted((a, b) => a.ms - b.ms);
const medianOf = (timings: GangTiming[]): GangTiming | undefined => inOrder(timings)[timings.length >> 1];

function rowsOf(work: Work, results: Result[]): (string | undefined)[][] {
  const tutti = medianOf(results.find(({ name }) => name === "Tutti")?.timings[work] ?? []);
  return results.flatMap(({ name, timings }) => {
    const median = medianOf(timings[work]);
    if (!median) return [];
    const all = inOrder(timings[work]).map(({ ms }) => ms.toFixed(0));
    const writes = String(sumOf(median.writes.values(), (count) => count));
    const ratio = tutti && (median.ms / tutti.ms).toFixed(2);

    return [[nameOf(work, RACKS), name, median.ms.toFixed(0), `${all[0]}-${all.at(-1)}`, ratio, writes]];
  });
}

function growthOf(whole: Result, tenth: Result): string[][] {
  const row = (what: string, [large, small]: (number | undefined)[]): string[][] =>
    large && small
      ? [[what, whole.name, small.toFixed(0), large.toFixed(0), `${(large / small).toFixed(1)}×`]]
      : [];
  const both = [whole, tenth];
  return [
    ...WORKS.flatMap((work) =>
      row(
        `${work}, ms`,
        both.map(({ timings }) => medianOf(timings[work])?.ms),
      ),
    ),
    ...row(
      "peak memory, MiB",
      both.map(({ peakMib }) => peakMib),
    ),
  ];
}

const profiling = flags.profile ? ["--cpu-prof", `--cpu-prof-dir=${flags.profile}`] : [];
const entries: Entry[] = [
  { name: "Floor", start: startFloor },
  { name: "Tutti", installCrds: preinstallCrds, start: (context) => startOperator(context, profiling) },
];
if (flags.peer) {
  const build = await buildKueue();
  entries.push({
    name: `Kueue ${build.version}`,
    isPeer: true,
    installCrds: (kubeconfig) => installKueueCrds(kubeconfig, build),
    start: (context) => startKueue(context, build),
  });
}
const TENTH = Math.max(1, Math.round(RACKS / 10));
const chosen = entries.filter(({ name }) => name.toLowerCase().startsWith(String(flags.only ?? "")));
const wholes: Result[] = [];
const tenths: Result[] = [];
for (let round = 0; round < runs; round++) {
  for (const entry of chosen) {
    wholes.push(await measure(entry, RACKS));
    if (!flags["no-tenth"] && !entry.isPeer) tenths.push(await measure(entry, TENTH));
  }
}
const results = merged(wholes);
const growth = merged(tenths).flatMap((tenth) =>
  results.filter(({ name }) => name === tenth.name).flatMap((whole) => growthOf(whole, tenth)),
);

const headings = ["WORK", "BY", "MEDIAN MS", "RANGE", "TIMES TUTTI'S", "API WRITES"];
console.log(
  table(
    headings,
    WORKS.flatMap((work) => rowsOf(work, results)),
  ),
);
for (const { name, peakMib } of results)
  if (peakMib) console.log(`${name}'s peak memory: ${peakMib.toFixed(0)} MiB`);
if (growth.length > 0) {
  const sizes = [TENTH, RACKS].map((racks) => `${racks * RACK} NODES, ${burstOn(racks)} GANGS`);
  console.log(`\n${table(["GROWTH", "BY", ...sizes, "RATIO"], growth)}`);
}
