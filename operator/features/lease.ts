import { Counter, Gauge, type Registry } from "prom-client";
import type { Etcd } from "../../backends/etcd/client.ts";
import { leaseNamed } from "../../backends/etcd/lease/layout.ts";
import { LeaseStore } from "../../backends/etcd/lease/store.ts";
import { LicenseAuthority } from "../../backends/kaching/authority.ts";
import type { Gate } from "../../controllers/gpujob/gate.ts";
import { leaseGate } from "../../controllers/lease/gpujob-gate.ts";
import { jobCaches } from "../../controllers/lease/gpujob-grants.ts";
import { LeaseReconciler } from "../../controllers/lease/reconciler.ts";
import { runController } from "../../controllers/runtime/loop.ts";
import { termsOf } from "../../core/lease/terms.ts";
import { keyOf, refOf } from "../../crds/kubernetes/resource.ts";
import { leases } from "../../crds/schemas/lease.ts";
import type { Context, Feature } from "../feature.ts";

export interface LeaseFeature extends Feature {
  store: LeaseStore;
  /** For `GpuJob.spec.leases`, where GpuJobs are served. */
  gate: Gate | undefined;
}

export function startLeases({ config, informers, log, registry, signal }: Context, etcd: Etcd): LeaseFeature {
  const objects = informers.of(leases);
  const store = new LeaseStore(etcd, (name) => {
    const lease = objects.get(keyOf(name));
    return lease && termsOf(lease, Date.now());
  });
  const { mirror } = store;
  objects.subscribe((key) => mirror.touch(leaseNamed(refOf(key))), signal);
  mirror.onHealthChange(() => {
    if (mirror.failure) log.warn({ problem: mirror.failure.message }, "cannot follow Leases in etcd");
    else log.info("following Leases in etcd");
  }, signal);
  void store.run(signal);
  exportMetrics(store, registry);

  const authorities = config.licenseAuthorities.map((settings) => new LicenseAuthority(settings));
  const { notReadySeconds, unreachableSeconds } = config.gpuJobs;
  const timeouts = { notReadyMs: notReadySeconds * 1000, unreachableMs: unreachableSeconds * 1000 };
  const servesJobs = config.controllers.enabled.includes("GpuJob");
  return {
    store,
    gate: servesJobs ? leaseGate(store, jobCaches(informers, timeouts)) : undefined,
    lead: (leadership) => runController(new LeaseReconciler(store, authorities, leadership), leadership),
  };
}

function exportMetrics(store: LeaseStore, registry: Registry): void {
  new Counter({
    name: "tutti_lease_grants_total",
    help: "Grants that this replica has made, to clients, claims and jobs.",
    registers: [registry],
    collect(): void {
      this.reset();
      this.inc(store.counts.granted);
    },
  });
  new Gauge({
    name: "tutti_lease_waiters",
    help: "Clients that wait for a Lease on this replica.",
    registers: [registry],
    collect(): void {
      this.set(store.counts.waiting);
    },
  });
}
