import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";

/** Runs the operator so that it logs its heap. */
export const PROBED_OPERATOR = [
  "--expose-gc",
  `--import=${import.meta.resolve("./heap-probe.ts")}`,
  join(PACKAGE_ROOT, "operator", "main.ts"),
];

const TOLERATED_MIB = 1;

/** In MiB, oldest first. */
export function heapSamples(logFile: string): number[] {
  return [...readFileSync(logFile, "utf8").matchAll(/"liveBytes":(\d+)/g)].map(
    ([, bytes]) => Number(bytes) / 2 ** 20,
  );
}

/** The least of each quarter of the run. Work in hand, such as a scrub of a Log, adds megabytes to the other samples. */
export function byQuarter(samples: number[]): number[] {
  return [0, 1, 2, 3].map((quarter) => {
    const part = samples.slice((quarter * samples.length) / 4, ((quarter + 1) * samples.length) / 4);
    return Math.min(...part);
  });
}

/** Compares the last two quarters, since the first half is for bounded caches to fill. */
export function heapGrowth(samples: number[]): string[] {
  if (samples.length < 4) return ["the run was too short to judge its heap"];
  const [, , before = 0, after = 0] = byQuarter(samples);
  return after - before > TOLERATED_MIB
    ? [`its heap still grew, from ${before.toFixed(1)} to ${after.toFixed(1)} MiB`]
    : [];
}
