import { type GpuJob, type GpuJobSpec, gpuJobs } from "../../crds/schemas/gpujob.ts";

const NEW_STATUS = gpuJobs.status.parse(undefined) as GpuJob["status"];

/** A job as it would be just after it was applied. With no creation time, it is younger than every other. */
export function unappliedJob(metadata: { namespace: string; name: string }, spec: GpuJobSpec): GpuJob {
  return {
    metadata: { ...metadata, uid: "unapplied", resourceVersion: "", creationTimestamp: "" },
    spec,
    status: NEW_STATUS,
  };
}
