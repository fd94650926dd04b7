import { isDeepStrictEqual } from "node:util";
import type { Informer } from "../../backends/kube/informer.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import { missing } from "../../core/gpujob/prerequisites.ts";
import { hasMaximum, lastQueueOf, type Membership, membershipOf } from "../../core/gpuqueue/membership.ts";
import { type Namespace, namespaces } from "../../crds/kubernetes/builtin.ts";
import { type GpuJob, type GpuJobStatus, gpuJobs, jobFinished } from "../../crds/schemas/gpujob.ts";
import { DEFAULT_QUEUE, type GpuQueue, gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import type { Dependencies } from "./dependencies.ts";

/** Long enough for `kubectl replace --force`, or a GitOps tool's delete and create. */
const COMEBACK_MS = 10_000;

/** Says which queue each job is in, as queues and namespaces change. */
export class QueueMembership {
  readonly #queues: Informer<GpuQueue>;
  readonly #namespaces: Informer<Namespace>;
  readonly #members: (key: string) => GpuJob[];
  readonly #justDeleted = new Map<string, GpuQueue>();

  constructor(informers: Informers, dependencies: Dependencies) {
    this.#queues = informers.of(gpuQueues);
    this.#namespaces = informers.of(namespaces);
    const jobs = informers.of(gpuJobs);
    this.#members = jobs.index((job) => [memberKeyOf(job) ?? []].flat());
    jobs.subscribe((_, now, before) => {
      const key = before && memberKeyOf(before);
      const left = key && key !== (now && memberKeyOf(now));
      if (left && this.#members(key).length === 0) dependencies.changedFor(before.metadata.namespace);
    });
    this.#queues.subscribe((name, now, before) => {
      if (now?.metadata.generation === before?.metadata.generation) return;
      this.#justDeleted.delete(name);
      if (!now && before && hasMaximum(before.spec)) {
        this.#justDeleted.set(name, before);
        setTimeout(() => {
          if (this.#justDeleted.get(name) === before && this.#justDeleted.delete(name))
            dependencies.changedFor();
        }, COMEBACK_MS).unref();
      }
      dependencies.changedFor();
    });
    this.#namespaces.subscribe((name, now, before) => {
      if (!isDeepStrictEqual(now?.metadata.labels, before?.metadata.labels)) dependencies.changedFor(name);
    });
  }

  of(job: GpuJob): Membership {
    const namespace = job.metadata.namespace ?? "";
    const known = { queues: [...this.#queues.values()], justDeleted: [...this.#justDeleted.values()] };
    const labels = this.#namespaces.get(namespace)?.metadata.labels;
    // A job can reach this cache before its namespace does, and must not slip into `default` meanwhile.
    if (!labels && !job.status.placement && known.queues.some(({ spec }) => spec.namespaceSelector))
      return { queue: lastQueueOf(job), obstacle: missing(namespaces, namespace, "QueueMissing") };
    const siblingsQueue = (): string | undefined => {
      const [sibling] = this.#members(namespace);
      const lostDefault =
        !this.#queues.get(DEFAULT_QUEUE) && this.#members(`${namespace}/${DEFAULT_QUEUE}`).length > 0;
      return sibling?.status.queue ?? (lostDefault ? DEFAULT_QUEUE : undefined);
    };
    return membershipOf(job, { namespace, labels: labels ?? {}, siblingsQueue }, known);
  }

  /** What the job's status should say of it. */
  statusOf(job: GpuJob): Pick<GpuJobStatus, "queue" | "defaultQueueDeclared"> {
    const { queue, obstacle } = this.of(job);
    const kept = (obstacle || job.status.placement) && lastQueueOf(job) === DEFAULT_QUEUE;
    const declared = queue === DEFAULT_QUEUE && (kept || this.#queues.get(DEFAULT_QUEUE));
    return { queue, defaultQueueDeclared: declared ? true : undefined };
  }
}

/** Under which an unfinished job in a GpuQueue is found. Those in one named default may be most of the cluster's. */
function memberKeyOf(job: GpuJob): string | undefined {
  const queue = jobFinished(job) ? undefined : lastQueueOf(job);
  return queue && `${job.metadata.namespace}${queue === DEFAULT_QUEUE ? `/${DEFAULT_QUEUE}` : ""}`;
}
