// When the pods of an earlier attempt, or of an earlier job of the same name, are out of the way.
import type { Pod } from "../../crds/kubernetes/pod.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import type { Attempt, Cause } from "./assess.ts";
import { lostAt } from "./node-health.ts";
import { jobOf, outOfTheWayAt } from "./workers.ts";

export type Observation = Pick<Attempt, "node" | "timeouts" | "now">;

/** When the last of these pods stops holding up a new attempt. */
export function clearAt(pods: Pod[], { node, timeouts, now }: Observation, asIfLost = false): number {
  return pods.reduce((latest, pod) => {
    const lost = asIfLost || now >= lostAt(node(pod.spec.nodeName ?? ""), timeouts.notReadyMs);
    return Math.max(latest, outOfTheWayAt(pod, lost, timeouts.unreachableMs));
  }, 0);
}

export function outOfTheWay(pods: Pod[], observation: Observation): boolean {
  return clearAt(pods, observation) <= observation.now;
}

/** Two attempts never run at once. And a job that was deleted and applied again would meet its old pods' names. */
export function predecessorOf(job: GpuJob, pods: Pod[], observation: Observation): Cause | undefined {
  const blocker = pods.find((pod) => {
    const uncollected = jobOf(pod)?.uid !== job.metadata.uid && !pod.metadata.deletionTimestamp;
    return uncollected || !outOfTheWay([pod], observation);
  });
  return (
    blocker && { reason: "Replacing", message: `waits for the earlier pod ${blocker.metadata.name} to end` }
  );
}
