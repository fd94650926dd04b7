import type { Index } from "../../backends/kube/cache.ts";
import type { Informer } from "../../backends/kube/informer.ts";
import type { Cause } from "../../core/gpujob/assess.ts";
import { describeBreach, judge, type RuleInForce, rulesInForce } from "../../core/policy/judge.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, jobFinished } from "../../crds/schemas/gpujob.ts";
import type { RecordIndex } from "../../services/decision/record-index.ts";
import type { Gate, OpenGate } from "../gpujob/gate.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { Triggers } from "../runtime/reconciler.ts";
import { REOPEN_MS, seekApproval } from "./approvals.ts";

/** Holds a GpuJob that needs an approval, or that a Policy forbids which came after it was admitted. */
export class PolicyGate implements Gate {
  readonly #records: RecordIndex;
  readonly #unplacedIn: Index<GpuJob>;

  constructor(records: RecordIndex, jobs: Informer<GpuJob>) {
    this.#records = records;
    this.#unplacedIn = jobs.index((job) =>
      jobFinished(job) || job.status.placement ? [] : [job.metadata.namespace ?? ""],
    );
  }

  concerns(job: GpuJob): boolean {
    return this.#rulesFor(job).length > 0;
  }

  open({ kube, signal }: Leadership, wake: Triggers): OpenGate {
    const records = this.#records;
    const wakeAll = (namespace = ""): void => {
      for (const { metadata } of this.#unplacedIn(namespace)) wake.add(keyOf(metadata));
    };
    records.onPolicyChange(wakeAll, signal);
    records.objects.subscribe((_key, current, previous) => {
      const cameOrWent = current && previous ? undefined : (current ?? previous);
      if (cameOrWent?.spec.session?.binding) wakeAll(cameOrWent.metadata.namespace);
    }, signal);

    const check = async (job: GpuJob): Promise<Cause | undefined> => {
      const subject = { kind: "GpuJob", metadata: job.metadata, spec: job.spec } as const;
      const breaches = await judge(this.#rulesFor(job), subject);
      const denial = breaches.find(({ rule }) => rule.action === "Deny");
      if (denial) return { reason: "DeniedByPolicy", message: describeBreach(denial) };
      const holds = await Promise.all(
        breaches.map((breach) => seekApproval({ records, kube }, subject, breach)),
      );
      const refusal = holds.find((hold) => hold?.approval === "Rejected");
      if (refusal) return { reason: "ApprovalRejected", message: refusal.message };
      const awaited = holds.flatMap((hold) => hold?.message ?? []);
      if (awaited.length === 0) return undefined;
      wake.addAfter(keyOf(job.metadata), REOPEN_MS);
      return { reason: "AwaitingApproval", message: awaited.join("; ") };
    };
    return { check };
  }

  #rulesFor({ metadata }: GpuJob): RuleInForce[] {
    if (this.#records.catalogs.catalog(metadata.namespace).policies.size === 0) return [];
    return rulesInForce(this.#records.view(metadata.namespace), "GpuJob").filter(
      ({ rule }) => rule.action !== "Warn",
    );
  }
}
