import { setTimeout as sleep } from "node:timers/promises";

export type Cycle = () => Promise<unknown>;

const ROUNDS = 5;

function median(samples: number[]): number {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1] ?? Number.NaN;
}

export async function medianMs(cycle: Cycle, times: number, idleMs = 0): Promise<number> {
  const samples: number[] = [];
  for (let time = 0; time < times; time++) {
    if (idleMs > 0) await sleep(idleMs);
    const start = performance.now();
    await cycle();
    samples.push(performance.now() - start);
  }
  return median(samples);
}

/** The two take turns, so that both meet the same noise. Gives the median round of each, and their ratio. */
export async function compare(ours: () => Promise<number>, bare: () => Promise<number>): Promise<string[]> {
  const rounds: [number, number][] = [];
  for (let round = 0; round < ROUNDS; round++) rounds.push([await ours(), await bare()]);
  const [mine, theirs] = [median(rounds.map(([one]) => one)), median(rounds.map(([, other]) => other))];
  return [mine.toFixed(2), theirs.toFixed(2), `${(mine / theirs).toFixed(2)}×`];
}

/** The CPU time that this thread has used. */
export function cpuMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}
