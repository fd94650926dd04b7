import { isDeepStrictEqual } from "node:util";
import type { Informer } from "../../backends/kube/informer.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import { messageOf } from "../../core/errors.ts";
import type { Cause } from "../../core/gpujob/assess.ts";
import { chooseQueue } from "../../core/gpujob/queues.ts";
import { readTemplate, type TemplateReading } from "../../core/gpujob/template.ts";
import { toGang } from "../../core/scheduling/translate.ts";
import type { FleetSettings, Gang } from "../../core/scheduling/types.ts";
import {
  type LimitRange,
  limitRanges,
  type Namespace,
  namespaces,
  type ObjectOf,
  type PersistentVolume,
  persistentVolumeClaims,
  persistentVolumes,
  type RuntimeClass,
  runtimeClasses,
} from "../../crds/kubernetes/builtin.ts";
import type { SchedulingSpec } from "../../crds/kubernetes/pod.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, type GpuJobSpec, gpuJobs, jobFinished } from "../../crds/schemas/gpujob.ts";
import { type GpuQueue, gpuQueues } from "../../crds/schemas/gpuqueue.ts";

/** A job as the scheduler would see it waiting, and what keeps it from the scheduler. It may have both. */
export type Description =
  { gang: Gang; obstacle?: Cause | undefined } | { gang?: undefined; obstacle: Cause };

/** Reads a GpuJob in the light of all else that decides where its pods can go. */
export class Describer {
  readonly #settings: FleetSettings;
  readonly #queues: Informer<GpuQueue>;
  readonly #namespaces: Informer<Namespace>;
  readonly #limitRanges: Informer<LimitRange>;
  readonly #limitRangesIn: (namespace: string) => LimitRange[];
  readonly #claims: Informer<ObjectOf<typeof persistentVolumeClaims>>;
  readonly #volumes: Informer<PersistentVolume>;
  readonly #runtimeClasses: Informer<RuntimeClass>;
  readonly #templates = new WeakMap<GpuJobSpec, TemplateReading>();

  constructor(informers: Informers, settings: FleetSettings) {
    this.#settings = settings;
    this.#queues = informers.of(gpuQueues);
    this.#namespaces = informers.of(namespaces);
    this.#limitRanges = informers.of(limitRanges);
    this.#limitRangesIn = this.#limitRanges.index(({ metadata }) => [metadata.namespace ?? ""]);
    this.#claims = informers.of(persistentVolumeClaims);
    this.#volumes = informers.of(persistentVolumes);
    this.#runtimeClasses = informers.of(runtimeClasses);
    // Each change of status brings a new object, with a template that need not be read again.
    informers.of(gpuJobs).subscribe((_, job, previous) => {
      const known = previous && this.#templates.get(previous.spec);
      if (known && job && job.metadata.generation === previous.metadata.generation && !jobFinished(job))
        this.#templates.set(job.spec, known);
    });
  }

  /** Tells `listener` when the descriptions of one namespace's jobs may have changed, or of all jobs. */
  onChange(listener: (namespace?: string) => void): void {
    this.#queues.subscribe(
      (_, now, before) => now?.metadata.generation !== before?.metadata.generation && listener(),
    );
    this.#runtimeClasses.subscribe(() => listener());
    this.#namespaces.subscribe(
      (name, now, before) =>
        isDeepStrictEqual(now?.metadata.labels, before?.metadata.labels) || listener(name),
    );
    this.#limitRanges.subscribe((_, now, before) => listener((now ?? before)?.metadata.namespace));
    this.#claims.subscribe(
      (_, now, before) =>
        isDeepStrictEqual(now?.spec, before?.spec) || listener((now ?? before)?.metadata.namespace),
    );
    const claimsOn = this.#claims.index(({ spec }) => (spec.volumeName ? [spec.volumeName] : []));
    this.#volumes.subscribe((name) => {
      for (const { metadata } of claimsOn(name)) listener(metadata.namespace);
    });
  }

  /** The name of the job's queue, or why it has none. */
  queueOf({ metadata, spec }: GpuJob): string | Cause {
    const namespace = metadata.namespace ?? "";
    const labels = this.#namespaces.get(namespace)?.metadata.labels ?? {};
    return chooseQueue(spec.queue, { namespace, labels }, [...this.#queues.values()]);
  }

  /** The job need not have been applied. */
  describe(job: GpuJob): Description {
    const { metadata, status } = job;
    const { spec, problems } = this.#templateOf(job);
    if (!spec) return { obstacle: { reason: "InvalidSpec", message: problems.join("; ") } };
    // A placed gang stays in its queue, whatever becomes of the queue.
    const queue = (status.placement && status.queue) || this.queueOf(job);
    if (typeof queue !== "string") return { obstacle: queue };

    const namespace = metadata.namespace ?? "";
    const claims = (spec.volumes ?? []).flatMap(
      ({ persistentVolumeClaim }) => persistentVolumeClaim?.claimName ?? [],
    );
    const volumeOf = (name: string): PersistentVolume | [] =>
      this.#volumes.get(this.#claims.get(keyOf({ namespace, name }))?.spec.volumeName ?? "") ?? [];
    try {
      const gang = toGang(job, {
        id: metadata.uid,
        queue,
        state: { phase: "waiting" },
        settings: this.#settings,
        template: spec,
        limitRanges: this.#limitRangesIn(namespace),
        runtimeClass: this.#runtimeClasses.get(spec.runtimeClassName ?? ""),
        volumes: claims.flatMap(volumeOf),
        previousNodes: status.interruption?.nodes,
        avoidNodes: status.avoidNodes,
        preemptions: status.preemptions,
      });
      return { gang, obstacle: this.#missingPiece(spec, namespace, claims) };
    } catch (error) {
      return { obstacle: { reason: "InvalidSpec", message: messageOf(error) } };
    }
  }

  #templateOf({ spec }: GpuJob): TemplateReading {
    const reading = this.#templates.get(spec) ?? readTemplate(spec, this.#settings.gpuResource);
    this.#templates.set(spec, reading);
    return reading;
  }

  #missingPiece(
    { runtimeClassName }: SchedulingSpec,
    namespace: string,
    claims: string[],
  ): Cause | undefined {
    if (runtimeClassName && !this.#runtimeClasses.get(runtimeClassName)) {
      return {
        reason: "RuntimeClassMissing",
        message: `waits for the RuntimeClass ${runtimeClassName} to exist`,
      };
    }
    const missing = claims.find((name) => !this.#claims.get(keyOf({ namespace, name })));
    if (missing === undefined) return undefined;
    return { reason: "VolumeMissing", message: `waits for the PersistentVolumeClaim ${missing} to exist` };
  }
}
