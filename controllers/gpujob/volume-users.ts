import type { Informer } from "../../backends/kube/informer.ts";
import { jobOf } from "../../core/gpujob/workers.ts";
import { type Pod, podEnded } from "../../crds/kubernetes/pod.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";

/** Which nodes have each PersistentVolumeClaim mounted, or are about to. Claims and jobs go by their keys. */
export class VolumeUsers {
  readonly #podsUsing: (claim: string) => Pod[];
  /** By claim and then by job, a node of each placed job that needs the claim to itself. */
  readonly #placed = new Map<string, Map<string, string>>();
  readonly #ofJob = new Map<string, { claims: string[]; node: string }>();
  readonly #onChange: (claim: string, byJob: string | undefined) => void;

  constructor(pods: Informer<Pod>, onChange: (claim: string, byJob: string | undefined) => void) {
    this.#onChange = onChange;
    this.#podsUsing = pods.index(mountedBy);
    pods.subscribe((_, now, before) => {
      const pod = now ?? before;
      const [is, was] = [mountedBy(now), mountedBy(before)];
      if (is.length !== was.length)
        for (const claim of [...is, ...was]) onChange(claim, pod && jobOf(pod)?.key);
    });
  }

  /** Says where a job is placed or has room held, so that the next is not sent elsewhere before this one's pods exist. */
  place(jobKey: string, claims: string[], node: string | undefined): void {
    const { claims: before = [], node: wasOn } = this.#ofJob.get(jobKey) ?? {};
    const now = node ? claims : [];
    if (before.join() === now.join() && (now.length === 0 || node === wasOn)) return;
    for (const claim of before) {
      const jobs = this.#placed.get(claim);
      if (jobs?.delete(jobKey) && jobs.size === 0) this.#placed.delete(claim);
    }
    for (const claim of now)
      this.#placed.set(claim, (this.#placed.get(claim) ?? new Map()).set(jobKey, node));
    if (node && now.length > 0) this.#ofJob.set(jobKey, { claims: now, node });
    else this.#ofJob.delete(jobKey);
    for (const claim of [...before, ...now]) this.#onChange(claim, jobKey);
  }

  nodesUsing(claim: string, exceptJob: string): string[] {
    const placed = [...(this.#placed.get(claim) ?? [])].flatMap(([job, node]) =>
      job === exceptJob ? [] : node,
    );
    const pods = this.#podsUsing(claim).filter((pod) => jobOf(pod)?.key !== exceptJob);
    return [...new Set([...placed, ...pods.flatMap(({ spec }) => spec.nodeName ?? [])])].sort();
  }
}

function mountedBy(pod: Pod | undefined): string[] {
  if (!pod?.spec.nodeName || podEnded(pod)) return [];
  const { namespace } = pod.metadata;
  return (pod.spec.volumes ?? []).map(({ persistentVolumeClaim }) =>
    keyOf({ namespace, name: persistentVolumeClaim?.claimName ?? "" }),
  );
}
