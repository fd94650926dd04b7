import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";

/** What this leader knows of an attempt that its status does not say. Losing it costs only a little time. */
export interface Notes {
  launched?: boolean;
  runningSince?: number;
  crashSeenAt?: number;
  explainedAt?: number;
}

/** With this many placed gangs still to get their pods, the API server is what holds them up. */
const RUSH = 8;

/** Notes on the unfinished jobs, by key. */
export class Notebook {
  readonly #pages = new Map<string, { uid: string; attempt: number; notes: Notes }>();
  readonly #awaitingPods = new Set<string>();

  get inRush(): boolean {
    return this.#awaitingPods.size >= RUSH;
  }

  /** Each attempt starts with none. */
  on({ metadata, status }: GpuJob): Notes {
    const key = keyOf(metadata);
    const known = this.#pages.get(key);
    if (known?.uid === metadata.uid && known.attempt === status.attempt) return known.notes;
    const notes = {};
    this.#pages.set(key, { uid: metadata.uid, attempt: status.attempt, notes });
    return notes;
  }

  setAwaitingPods(key: string, awaiting: boolean): void {
    if (awaiting) this.#awaitingPods.add(key);
    else this.#awaitingPods.delete(key);
  }

  forget(key: string): void {
    this.#pages.delete(key);
    this.#awaitingPods.delete(key);
  }
}
