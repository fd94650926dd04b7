import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";

/** What this leader knows of an attempt that its status does not say. Losing it costs only a little time. */
export interface Notes {
  launched?: boolean;
  crashSeenAt?: number;
  explainedAt?: number;
  /** The ranks that have exited with 0, and since when some of them have been missing from the status. */
  succeeded?: Set<number>;
  unrecordedSince?: number | undefined;
}

/** Notes on the unfinished jobs, by key. */
export class JobNotes {
  readonly #byJob = new Map<string, { uid: string; attempt: number; notes: Notes }>();

  /** Each attempt starts with none. */
  on({ metadata, status }: GpuJob): Notes {
    const key = keyOf(metadata);
    const known = this.#byJob.get(key);
    if (known?.uid === metadata.uid && known.attempt === status.attempt) return known.notes;
    const notes = {};
    this.#byJob.set(key, { uid: metadata.uid, attempt: status.attempt, notes });
    return notes;
  }

  forget(key: string): void {
    this.#byJob.delete(key);
  }
}
