import type { GpuEvent, Reading, Survey, Unreadable } from "../../core/gpu/reading.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { Child } from "../child-process.ts";
import type { NvmlRequest, System } from "./child.ts";

export interface DriverOptions {
  /** Asked anew for each process, since the driver may be installed later. */
  libraries: () => string[];
  timeoutMs: number;
  onEvent: (event: GpuEvent) => void;
}

type Nvml = Child<NvmlRequest, GpuEvent>;
type Result = Reading | Unreadable;

const MAX_GPUS = 64;

/**
 * NVML at arm's length. One lasting process watches the healthy GPUs. The others are only visited, by a process that
 * ends at once: a GPU that anything holds open cannot be reset, and one that hangs must not blind us to the rest.
 */
export class Driver {
  readonly #options: DriverOptions;
  #watcher: { nvml: Nvml; holds: Set<number> } | undefined;
  /** The indices of GPUs that the last survey could not read. */
  #troubled = new Set<number>();
  /** Killed processes, by what they were asked. No second is sent where the kernel still holds the first. */
  readonly #abandoned = new Map<number | "system", Nvml>();

  constructor(options: DriverOptions) {
    this.#options = options;
  }

  /** Reads every GPU, and lets go of those whose indices are `faulty`. Throws when the driver itself fails. */
  async survey(faulty: Set<number>): Promise<Survey & { system: System }> {
    const aside = faulty.union(this.#troubled);
    const { system, results } = await this.#watch(aside);
    const others = [...aside].filter((index) => index < system.count);
    const all = [...results, ...(await this.#visit(others))];
    const unreadable = all.filter((result) => "reason" in result);
    this.#troubled = new Set(unreadable.map(({ index }) => index));
    return { system, readings: all.filter((result) => "gpu" in result), unreadable };
  }

  async close(): Promise<void> {
    await this.#watcher?.nvml.kill();
    this.#watcher = undefined;
  }

  /** Adds to `aside` each GPU that takes the watcher down, and starts again without it. */
  async #watch(aside: Set<number>): Promise<{ system: System; results: Result[] }> {
    const previous = this.#watcher;
    const canStay = previous && !previous.nvml.hasExited && previous.holds.isDisjointFrom(aside);
    this.#watcher = undefined;
    try {
      const watcher = canStay ? previous : { nvml: this.#spawn(), holds: new Set<number>() };
      const system = await this.#open(watcher.nvml);
      const results: Result[] = [];
      for (let index = 0; index < system.count; index++) {
        if (aside.has(index)) continue;
        watcher.holds.add(index);
        const result = await this.#read(watcher.nvml, index).catch(() => undefined);
        if (!result) return await this.#watch(aside.add(index));
        results.push(result);
      }
      this.#watcher = watcher;
      return { system, results };
    } finally {
      // Only now, so that no event falls between the two.
      if (!canStay) await previous?.nvml.kill();
    }
  }

  async #visit(indices: number[]): Promise<Result[]> {
    const results: Result[] = [];
    let visitor: Nvml | undefined;
    for (const index of indices) {
      let result: Result | undefined;
      if (!this.#isStuck(index)) {
        visitor ??= this.#spawn();
        await this.#open(visitor);
        result = await this.#read(visitor, index).catch(() => undefined);
        if (!result) visitor = undefined;
      }
      results.push(
        result ?? { index, reason: "GpuUnresponsive", message: "reading it hangs or crashes NVML" },
      );
    }
    await visitor?.kill();
    return results;
  }

  #spawn(): Nvml {
    if (this.#isStuck("system")) throw new Error("an earlier call is still stuck in the driver");
    return new Child("nvml-child", this.#options.onEvent);
  }

  async #open(nvml: Nvml): Promise<System> {
    const system = await this.#ask<System>(nvml, { op: "system", libraries: this.#options.libraries() });
    return { ...system, count: Math.min(system.count, MAX_GPUS) };
  }

  #read(nvml: Nvml, index: number): Promise<Result> {
    return this.#ask(nvml, { op: "read", index });
  }

  async #ask<Answer>(nvml: Nvml, request: NvmlRequest): Promise<Answer> {
    try {
      return await nvml.ask<Answer>(request, this.#options.timeoutMs);
    } catch (error) {
      this.#abandoned.set(request.op === "read" ? request.index : "system", nvml);
      await nvml.kill();
      throw new Error(`NVML: ${messageOf(error)}`);
    }
  }

  #isStuck(subject: number | "system"): boolean {
    return this.#abandoned.get(subject)?.hasExited === false;
  }
}
