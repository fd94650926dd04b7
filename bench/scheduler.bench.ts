// The scheduler alone, with no cluster. `--trace FILE` or TUTTI_TRACE adds a replay on gb200:360.

import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { simulatedFleet } from "../client/cli/commands/simulate.ts";
import { table } from "../client/cli/output.ts";
import { demand, gang, gb200, HOUR, IN_ONE_RACK, queue } from "../core/scheduling/fixtures.ts";
import type { Gang } from "../core/scheduling/types.ts";
import { quantileOf } from "../core/simulation/outcome.ts";
import { FirstFitFifo, type Policy, TuttiPolicy } from "../core/simulation/policies.ts";
import { simulate } from "../core/simulation/simulate.ts";
import { headlineOf, tablesOf } from "../core/simulation/tables.ts";
import { readTrace } from "../core/simulation/trace.ts";
import { cpuMs } from "./timing.ts";

const PLACEMENTS = 20_000;
const WAITING = 10_000;
const LOAD = 0.75;
/** Workers and GPUs each. */
const SIZES = [
  [1, 1],
  [1, 1],
  [1, 2],
  [1, 4],
  [2, 4],
  [4, 4],
  [8, 4],
  [16, 4],
] as const;

let seed = 1;
function random(below: number): number {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed % below;
}

function randomGang(id: string, overrides: Partial<Gang> = {}): Gang {
  const [workers, gpus] = SIZES[random(SIZES.length)] ?? SIZES[0];
  return gang(id, workers, {
    ...IN_ONE_RACK,
    demand: demand(gpus, { cpu: 8000, memory: 2 ** 36 }),
    ...overrides,
  });
}

const fleetOf = (nodes: number): ReturnType<typeof gb200>[] =>
  Array.from({ length: nodes }, (_, index) => gb200(index));
const gpusOf = ({ workers, demand }: Gang): number => workers * demand.gpus;
const ms = (time: number): string => `${time.toPrecision(2).replace(/.*e.*/, time.toFixed(0))} ms`;

/** From submission to decision, in a fleet that churns at a steady load. */
function placementTimes(policy: Policy, nodes: number): number[] {
  seed = 1;
  const running: Gang[] = [];
  const times: number[] = [];
  let used = 0;
  const finishOne = (): void => {
    const [ended] = running.splice(random(running.length), 1) as [Gang];
    policy.finish(ended.id);
    used -= gpusOf(ended);
  };
  for (let now = 0; times.length < PLACEMENTS; now++) {
    const next = randomGang(`job-${now}`);
    const started = performance.now();
    policy.submit(next);
    let placed = [...policy.schedule(now)].length > 0;
    // The first few thousand fill the fleet and warm the compiler.
    if (now >= 5000) times.push(performance.now() - started);
    for (; !placed; placed = [...policy.schedule(now)].length > 0) finishOne();
    running.push(next);
    used += gpusOf(next);
    while (used > LOAD * 4 * nodes) finishOne();
  }
  return times.sort((a, b) => a - b);
}

function heapMib(): number {
  globalThis.gc?.();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

/** Measures by name. A name that ends in MIB is of memory, and any other of time. */
type Figures = Record<string, number>;

/** A row for each size, and one for the ratio of the whole to its tenth. */
function printGrowth(title: string, size: number, measure: (size: number) => Figures): void {
  // The whole goes first, so that the tenth is not the one that warms the compiler.
  const [whole, tenth] = [measure(size), measure(size / 10)];
  const names = Object.keys(whole);
  const cells = (figures: Figures): string[] =>
    Object.entries(figures).map(([name, figure]) => (name.endsWith("MIB") ? figure.toFixed(1) : ms(figure)));
  const ratios = Object.entries(whole).map(
    ([name, figure]) => `${(figure / (tenth[name] ?? 0)).toFixed(1)}×`,
  );
  const rows = [
    [String(size / 10), ...cells(tenth)],
    [String(size), ...cells(whole)],
    ["Ratio", ...ratios],
  ];
  console.log(`${title}\n${table(["SIZE", ...names], rows)}\n`);
}

function placements(nodes: number): Figures {
  const baseline = placementTimes(new FirstFitFifo(fleetOf(nodes)), nodes);
  const policy = new TuttiPolicy(fleetOf(nodes), []);
  const times = placementTimes(policy, nodes);
  return {
    P50: quantileOf(times, 0.5),
    P99: quantileOf(times, 0.99),
    "FIRST-FIT P50": quantileOf(baseline, 0.5),
    "FIRST-FIT P99": quantileOf(baseline, 0.99),
    "HEAP MIB": heapOf(policy),
  };
}

const EMPTY_HEAP_MIB = heapMib();

/** What the heap has gained since the start. */
function heapOf({ scheduler }: TuttiPolicy): number {
  const mib = heapMib() - EMPTY_HEAP_MIB;
  // Keeps the scheduler alive through the collection.
  scheduler.namespaces();
  return mib;
}

/** Unlike the clock, this stands still while other processes have the core. */

function timeSteps(steps: Iterable<unknown>): Record<"total" | "longest" | "longestCpu", number> {
  const result = { total: 0, longest: 0, longestCpu: 0 };
  const iterator = steps[Symbol.iterator]();
  globalThis.gc?.();
  for (let done = false; !done; ) {
    const [started, startedCpu] = [performance.now(), cpuMs()];
    done = iterator.next().done ?? false;
    const took = performance.now() - started;
    result.total += took;
    result.longest = Math.max(result.longest, took);
    result.longestCpu = Math.max(result.longestCpu, cpuMs() - startedCpu);
  }
  return result;
}

/** Ten queues and three priorities wait for a full fleet, so that a pass preempts and reserves too. */
function backlog(waiting: number, vary: (index: number) => Partial<Gang>): Figures {
  seed = 1;
  const scale = waiting / WAITING;
  const queues = Array.from({ length: 10 }, (_, index) =>
    queue(`q${index}`, { quotas: [{ guaranteed: 300 * scale }] }),
  );
  const policy = new TuttiPolicy(fleetOf(Math.floor(1024 * scale)), queues);
  const { scheduler } = policy;
  for (let index = 0; index < 3000 * scale; index++) {
    policy.submit(gang(`old-${index}`, 1, { queue: `q${random(5)}`, demand: demand(1 + (index % 2)) }));
  }
  Array.from(policy.schedule(0));
  for (let index = 0; index < waiting; index++) {
    policy.submit(
      randomGang(`new-${index}`, { queue: `q${random(10)}`, priority: random(3) - 1, ...vary(index) }),
    );
  }
  const first = timeSteps(scheduler.pass(HOUR));
  policy.finish("old-0");
  const next = timeSteps(scheduler.pass(HOUR));
  const answer = timeSteps(scheduler.explain(`new-${waiting - 1}`, HOUR, () => true) ?? []);
  return {
    "FIRST PASS": first.total,
    "NEXT PASS": next.total,
    "LONGEST STEP": Math.max(first.longest, next.longest),
    "BY CPU": Math.max(first.longestCpu, next.longestCpu),
    EXPLAIN: answer.total,
    "ITS LONGEST STEP BY CPU": answer.longestCpu,
    "HEAP MIB": heapOf(policy),
  };
}

printGrowth("One placement, by nodes", 10_240, placements);
const SHAPES: Record<string, (index: number) => Partial<Gang>> = {
  "seven shapes": () => ({}),
  "all different": (index) => ({ demand: demand(4, { memory: 2 ** 30 + index }) }),
  "seven shapes, no topology": () => ({ topology: {} }),
};
for (const [name, vary] of Object.entries(SHAPES))
  printGrowth(`Waiting jobs, ${name}`, WAITING, (waiting) => backlog(waiting, vary));

const { trace = process.env.TUTTI_TRACE } = parseArgs({
  options: { trace: { type: "string" } },
  strict: false,
}).values;
if (typeof trace === "string") {
  const started = performance.now();
  const scenario = { nodes: simulatedFleet("gb200:360"), queues: [], topology: "required" } as const;
  const simulation = simulate(readTrace(readFileSync(trace)), scenario);
  console.log(
    `${headlineOf(simulation)}, read and replayed twice in ${((performance.now() - started) / 1000).toFixed(1)} s`,
  );
  for (const { headings, rows } of tablesOf(simulation)) console.log(`\n${table(headings, rows)}`);
} else {
  console.log("No trace was replayed: pass --trace FILE, or set TUTTI_TRACE.");
}
