import type { GpuJobStatus } from "../../crds/schemas/gpujob.ts";
import type { ClusterFeed } from "./cluster-feed.ts";
import type { Gates } from "./gate.ts";
import type { JobNotes } from "./job-notes.ts";

/** The next status, if there is anything to say, and when time alone calls for another look. */
export interface Step {
  status?: GpuJobStatus;
  lookAgainAt?: number | undefined;
}

/** What every part of the reconciler works with, for one term. */
export interface Shared {
  feed: ClusterFeed;
  gates: Gates;
  jobNotes: JobNotes;
}

export const NEVER = Number.POSITIVE_INFINITY;
/** For waits whose end sends no event, such as for a pod on a lost node. */
export const POLL_MS = 5000;
