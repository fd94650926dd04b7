import { unless } from "../../backends/kube/errors.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { type Pod, podEnded, pods } from "../../crds/kubernetes/pod.ts";
import type { Leadership } from "../runtime/loop.ts";
import { PODS_AT_ONCE } from "./launcher.ts";

/** Each pod gets its own grace period. */
export async function deletePods({ kube, informers }: Leadership, unwanted: Pod[]): Promise<void> {
  const present = unwanted.filter(({ metadata }) => !metadata.deletionTimestamp);
  await concurrently(present, PODS_AT_ONCE, async ({ metadata }) => {
    const reply = await unless(kube.delete(pods, metadata, { preconditions: { uid: metadata.uid } }), 409);
    const pod = pods.schema.safeParse(reply).data;
    if (pod?.metadata.deletionTimestamp) informers.of(pods).absorb(pod);
  });
}

/** Stops a finished job's surviving workers. A deadline, unlike a deletion, leaves their logs to be read. */
export async function haltPods(leadership: Leadership, survivors: Pod[]): Promise<void> {
  const { kube, informers } = leadership;
  const live = survivors.filter((pod) => !podEnded(pod) && !pod.metadata.deletionTimestamp);
  await deletePods(
    leadership,
    live.filter(({ spec }) => !spec.nodeName),
  );
  const unlimited = live.filter(({ spec }) => spec.nodeName && spec.activeDeadlineSeconds !== 1);
  await concurrently(unlimited, PODS_AT_ONCE, async ({ metadata }) => {
    const patch = { metadata: { uid: metadata.uid }, spec: { activeDeadlineSeconds: 1 } };
    const pod = await unless(kube.patch(pods, metadata, patch), 404);
    if (pod) informers.of(pods).absorb(pod);
  });
}
