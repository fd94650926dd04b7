import { z } from "zod";
import type { Beat } from "./api.ts";

/** The `beats` section of the operator's configuration. */
export const tempoSettings = z
  .strictObject({
    perMinute: z.int().min(1).max(600).default(60).describe("The tempo of the pulse."),
    barLength: z.int().min(1).max(64).default(4).describe("Beats from one downbeat to the next."),
  })
  .prefault({});
export type Tempo = z.infer<typeof tempoSettings>;

/** What the SDK keeps by itself while there is no pulse. */
export const LOCAL_TEMPO: Tempo = { perMinute: 60, barLength: 4 };

/** A reading that is later than `now` allows and than every one of `seen`. */
export function nextHlc(now: number, ...seen: (string | undefined)[]): string {
  const latest = seen.reduce<string>((most, reading = "") => (reading > most ? reading : most), "");
  const [wall = 0, counter = 0] = latest ? latest.split(":").map((part) => Number.parseInt(part, 16)) : [];
  const ticks = now > wall ? BigInt(now) << 16n : (BigInt(wall) << 16n) + BigInt(counter + 1);
  const digits = ticks.toString(16).padStart(16, "0");
  return `${digits.slice(0, 12)}:${digits.slice(12)}`;
}

function wallOf(hlc: string): number {
  return Number.parseInt(hlc.slice(0, 12), 16);
}

export function beatAt(index: number, { perMinute, barLength }: Tempo, hlc: string): Beat {
  const position = index % barLength;
  const closing = position === barLength - 1 ? "review" : "execute";
  return {
    beat_index: index,
    downbeat: position === 0,
    window_id: `bar-${index - position}`,
    deadline_at: new Date(wallOf(hlc) + 60_000 / perMinute).toISOString(),
    phase: position === 0 ? "plan" : closing,
    hlc,
  };
}

/** By the clock that made the beat alone, so that it holds on a machine whose clock is off. */
export function lengthOf({ deadline_at, hlc }: Beat): number {
  return Date.parse(deadline_at) - wallOf(hlc);
}
