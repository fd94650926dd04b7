// The scheduler alone, with no cluster. `--trace FILE` or TUTTI_TRACE adds a replay on gb200:360.
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { simulatedFleet } from "../client/cli/commands/simulate.ts";
import { table } from "../client/cli/output.ts";
import { demand, gang, gb200, HOUR, IN_ONE_RACK, queue } from "../core/scheduling/fixtures.ts";
import type { Scheduler } from "../core/scheduling/scheduler.ts";
import type { Gang } from "../core/scheduling/types.ts";
import { quantileOf } from "../core/simulation/outcome.ts";
import { FirstFitFifo, type Policy, TuttiPolicy } from "../core/simulation/policies.ts";
import { simulate } from "../core/simulation/simulate.ts";
import { headlineOf, tablesOf } from "../core/simulation/tables.ts";
import { readTrace } from "../core/simulation/trace.ts";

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

function placementRow(nodes: number): string[] {
  const policies = [new TuttiPolicy(fleetOf(nodes), []), new FirstFitFifo(fleetOf(nodes))];
  const times = policies.map((policy) => placementTimes(policy, nodes));
  return [String(nodes), ...times.flatMap((each) => [ms(quantileOf(each, 0.5)), ms(quantileOf(each, 0.99))])];
}

/** Unlike the clock, this stands still while other processes have the core. */
function cpuMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

function timePass(
  scheduler: Scheduler,
): Record<"total" | "longestStep" | "longestCpu" | "decisions", number> {
  const result = { total: 0, longestStep: 0, longestCpu: 0, decisions: 0 };
  globalThis.gc?.();
  let [last, lastCpu] = [performance.now(), cpuMs()];
  for (const decision of scheduler.pass(HOUR)) {
    const [now, cpu] = [performance.now(), cpuMs()];
    result.total += now - last;
    result.longestStep = Math.max(result.longestStep, now - last);
    result.longestCpu = Math.max(result.longestCpu, cpu - lastCpu);
    if (decision) result.decisions++;
    [last, lastCpu] = [now, cpu];
  }
  return result;
}

/** Ten queues and three priorities wait for a full fleet, so that a pass preempts and reserves too. */
function backlogRows(name: string, vary: (index: number) => Partial<Gang>): string[][] {
  seed = 1;
  const queues = Array.from({ length: 10 }, (_, index) =>
    queue(`q${index}`, { quotas: [{ guaranteed: 300 }] }),
  );
  const policy = new TuttiPolicy(fleetOf(1024), queues);
  const { scheduler } = policy;
  for (let index = 0; index < 3000; index++) {
    policy.submit(gang(`old-${index}`, 1, { queue: `q${random(5)}`, demand: demand(1 + (index % 2)) }));
  }
  Array.from(policy.schedule(0));
  for (let index = 0; index < WAITING; index++) {
    policy.submit(
      randomGang(`new-${index}`, { queue: `q${random(10)}`, priority: random(3) - 1, ...vary(index) }),
    );
  }
  const row = (when: string): string[] => {
    const { total, longestStep, longestCpu, decisions } = timePass(scheduler);
    const started = performance.now();
    Array.from(scheduler.explain(`new-${WAITING - 1}`, HOUR, () => true) ?? []);
    return [
      name,
      when,
      String(decisions),
      ms(total),
      ms(longestStep),
      ms(longestCpu),
      ms(performance.now() - started),
    ];
  };
  const first = row("all new");
  policy.finish("old-0");
  return [first, row("one job ended")];
}

console.log(
  table(["NODES", "PLACEMENT P50", "P99", "FIRST-FIT P50", "P99"], [1024, 10_240].map(placementRow)),
);
console.log(`\n${WAITING} waiting jobs on 1024 nodes`);
console.log(
  table(
    ["SHAPES", "PASS", "DECISIONS", "IN ALL", "LONGEST STEP", "BY CPU", "EXPLAIN"],
    [
      ...backlogRows("7", () => ({})),
      ...backlogRows("all different", (index) => ({ demand: demand(4, { memory: 2 ** 30 + index }) })),
      ...backlogRows("7, any domain", () => ({ topology: {} })),
    ],
  ),
);

const { trace = process.env.TUTTI_TRACE } = parseArgs({
  options: { trace: { type: "string" } },
  strict: false,
}).values;
if (typeof trace === "string") {
  const started = performance.now();
  const scenario = { nodes: simulatedFleet("gb200:360"), queues: [], topology: "required" } as const;
  const simulation = simulate(readTrace(readFileSync(trace)), scenario);
  console.log(
    `\n${headlineOf(simulation)}, read and replayed twice in ${((performance.now() - started) / 1000).toFixed(1)} s`,
  );
  for (const { headings, rows } of tablesOf(simulation)) console.log(`\n${table(headings, rows)}`);
} else {
  console.log("\nNo trace was replayed: pass --trace FILE, or set TUTTI_TRACE.");
}
