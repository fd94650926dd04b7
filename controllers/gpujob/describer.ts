import type { Informers } from "../../backends/kube/informers.ts";
import type { AdmittedSpec } from "../../core/gpujob/admitted-pod.ts";
import { type Description, describe } from "../../core/gpujob/description.ts";
import { readTemplate, type TemplateReading } from "../../core/gpujob/template.ts";
import type { FleetSettings } from "../../core/scheduling/types.ts";
import { type GpuJob, type GpuJobSpec, gpuJobs, jobFinished } from "../../crds/schemas/gpujob.ts";
import { LookupCaches, type Sources } from "./lookups.ts";
import { QueueMembership } from "./queue-membership.ts";

/** Describes GpuJobs from the caches. */
export class Describer {
  readonly membership: QueueMembership;
  readonly lookups: LookupCaches;
  readonly #settings: FleetSettings;
  readonly #templates = new WeakMap<GpuJobSpec, TemplateReading>();

  constructor(informers: Informers, settings: FleetSettings, sources: Sources) {
    this.#settings = settings;
    this.membership = new QueueMembership(informers, sources.dependencies);
    this.lookups = new LookupCaches(informers, sources);
    // Each change of status brings a new object, with a template that need not be read again.
    informers.of(gpuJobs).subscribe((_, job, previous) => {
      const known = previous && this.#templates.get(previous.spec);
      if (known && job && job.metadata.generation === previous.metadata.generation && !jobFinished(job))
        this.#templates.set(job.spec, known);
    });
  }

  /** The job need not have been applied. What the answer rests on is added to `noted`. */
  describe(job: GpuJob, admitted?: AdmittedSpec, noted?: Set<string>): Description {
    const { template, problems } = this.templateOf(job);
    if (!template) return { obstacle: { reason: "InvalidSpec", message: problems.join("; ") } };
    const { queue, obstacle } = this.membership.of(job);
    if (obstacle) return { obstacle };
    return describe(
      job,
      { template, queue, settings: this.#settings, admitted },
      this.lookups.around(job, noted),
    );
  }

  templateOf({ spec }: GpuJob): TemplateReading {
    const reading = this.#templates.get(spec) ?? readTemplate(spec, this.#settings.gpuResource);
    this.#templates.set(spec, reading);
    return reading;
  }
}
