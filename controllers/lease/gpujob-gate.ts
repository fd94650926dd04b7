import { EtcdError } from "../../backends/etcd/errors.ts";
import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import type { Cause } from "../../core/gpujob/assess.ts";
import { claimantOfJob, tokenVariables, whyUnusable } from "../../core/lease/gpujob.ts";
import { LeaseRefusal } from "../../core/lease/refusal.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import type { Gate, OpenGate } from "../gpujob/gate.ts";
import type { Triggers } from "../runtime/reconciler.ts";
import { type JobCaches, JobGrants, leasesOf } from "./gpujob-grants.ts";

const RETRY_MS = 2000;

function concerns({ spec }: GpuJob): boolean {
  return (spec.leases?.length ?? 0) > 0;
}

/** A job that asks for Leases must not run without them. */
export const leasesTurnedOff: Gate = {
  concerns,
  open: () => ({
    check: async () => ({
      reason: "LeaseUnavailable",
      message: "Leases are turned off in this installation: they need etcd, and Lease in controllers.enabled",
    }),
  }),
};

/** `GpuJob.spec.leases`. All that it knows is in etcd, so a new leader carries on where the last one stopped. */
export function leaseGate(store: LeaseStore, caches: JobCaches): Gate {
  return {
    concerns,
    open(leadership, wake): OpenGate {
      new JobGrants(store, caches, leadership, wake).start();
      return {
        check: (job) => check(store, job).catch((error: unknown) => setback(error, job, wake)),
        environment: (job) => environment(store, job),
        async release(job): Promise<void> {
          leadership.assertLeading();
          await store.durable.withdraw(leasesOf(job), job.metadata.uid);
        },
      };
    },
  };
}

async function check(store: LeaseStore, job: GpuJob): Promise<Cause | undefined> {
  const leases = leasesOf(job);
  const problems = leases.flatMap((lease) => whyUnusable(lease.name, store.termsOf(lease)) ?? []);
  if (problems.length > 0) {
    // Its turn may never come, so it must not hold up the lines of its other Leases.
    await store.durable.withdraw(leases, job.metadata.uid);
    return { reason: "LeaseUnavailable", message: problems.join("; ") };
  }
  const progress = await store.durable.pursue(leases, claimantOfJob(job));
  return "waitingFor" in progress ? { reason: "WaitingForLease", message: progress.waitingFor } : undefined;
}

function setback(error: unknown, { metadata }: GpuJob, wake: Triggers): Cause {
  if (!(error instanceof EtcdError || error instanceof LeaseRefusal)) throw error;
  wake.addAfter(keyOf(metadata), RETRY_MS);
  return { reason: "LeaseUnavailable", message: error.message };
}

async function environment(store: LeaseStore, job: GpuJob): Promise<Record<string, string>> {
  const tokens = leasesOf(job).map(async (lease): Promise<[string, string]> => {
    const grant = await store.durable.grantOf(lease, job.metadata.uid);
    if (!grant) throw new Error(`the job no longer holds Lease ${lease.name}, and waits to take it again`);
    return [lease.name, grant.token];
  });
  return tokenVariables(await Promise.all(tokens));
}
