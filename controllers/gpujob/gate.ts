import type { Cause } from "../../core/gpujob/assess.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { Triggers } from "../runtime/reconciler.ts";

/** Something besides GPUs that a job needs first. A job that waits at a gate holds and reserves no GPUs. */
export interface Gate {
  /** Whether the job has to pass at all. Every replica asks, often, so it does no I/O. */
  concerns(job: GpuJob): boolean;
  /** Readies the gate for one term as leader. `wake` brings a job, by its key, back to `check`. */
  open(leadership: Leadership, wake: Triggers): OpenGate;
}

/** Every method may be called again at any time, also by the next leader. A throw is retried with backoff. */
export interface OpenGate {
  /** Why the job must wait, if so. Asked until it is placed, and only once the earlier gates let it by. */
  check(job: GpuJob): Promise<Cause | undefined>;
  /** Variables for the pods of an attempt that is being launched. */
  environment?(job: GpuJob): Promise<Record<string, string>>;
  /** The job has finished, is suspended or is held up by something else, and none of its pods runs. */
  release?(job: GpuJob): Promise<void>;
}

/** All the gates as one, for one term. */
export class Gates {
  readonly #open: { gate: Gate; opened: OpenGate }[];

  constructor(gates: Gate[], leadership: Leadership, wake: Triggers) {
    this.#open = gates.map((gate) => ({ gate, opened: gate.open(leadership, wake) }));
  }

  concern(job: GpuJob): boolean {
    return this.#gatesOf(job).length > 0;
  }

  async check(job: GpuJob): Promise<Cause | undefined> {
    for (const opened of this.#gatesOf(job)) {
      const hold = await opened.check(job);
      if (hold) return hold;
    }
    return undefined;
  }

  async environment(job: GpuJob): Promise<Record<string, string>> {
    const parts = await Promise.all(this.#gatesOf(job).map((opened) => opened.environment?.(job)));
    return Object.assign({}, ...parts);
  }

  async release(job: GpuJob): Promise<void> {
    await Promise.all(this.#gatesOf(job).map((opened) => opened.release?.(job)));
  }

  #gatesOf(job: GpuJob): OpenGate[] {
    return this.#open.filter(({ gate }) => gate.concerns(job)).map(({ opened }) => opened);
  }
}
