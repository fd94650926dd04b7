// When the pods of an earlier attempt, or of an earlier job of the same name, are out of the way.
import type { Pod } from "../../crds/kubernetes/pod.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import type { Attempt, Cause } from "./assess.ts";
import { lostAt } from "./node-health.ts";
import { jobOf, outOfTheWayAt } from "./workers.ts";

export type Outlook = Pick<Attempt, "node" | "patience" | "now">;

/** When the last of these pods stops holding up a new attempt. */
export function clearAt(pods: Pod[], { node, patience, now }: Outlook, asIfLost = false): number {
  return pods.reduce((latest, pod) => {
    const lost = asIfLost || now >= lostAt(node(pod.spec.nodeName ?? ""), patience.notReadyMs);
    return Math.max(latest, outOfTheWayAt(pod, lost, patience.unreachableMs));
  }, 0);
}

export function outOfTheWay(pods: Pod[], outlook: Outlook): boolean {
  return clearAt(pods, outlook) <= outlook.now;
}

/** Two attempts never run at once. And a job that was deleted and applied again would meet its old pods' names. */
export function predecessorOf(job: GpuJob, pods: Pod[], outlook: Outlook): Cause | undefined {
  const blocker = pods.find((pod) => {
    const uncollected = jobOf(pod)?.uid !== job.metadata.uid && !pod.metadata.deletionTimestamp;
    return uncollected || !outOfTheWay([pod], outlook);
  });
  return (
    blocker && { reason: "Replacing", message: `waits for the earlier pod ${blocker.metadata.name} to end` }
  );
}
