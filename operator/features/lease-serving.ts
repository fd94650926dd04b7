import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { routes, translateLeaseError } from "../../gateway/lease/routes.ts";
import { gpuJobWebhook } from "../../webhooks/gpujob.ts";
import { checkLease, checkLeasesHeld, leaseWebhook } from "../../webhooks/lease.ts";
import type { Context } from "../feature.ts";
import type { Serving } from "./serving.ts";

/** The routes and admission checks of Leases. */
export function serveLeases(
  { config, kube, informers }: Context,
  { gateway, webhooks }: Serving,
  store: LeaseStore,
): void {
  const objects = informers.of(leases);
  webhooks.add(leaseWebhook, checkLease(config.licenseAuthorities));
  gateway.mount(
    routes,
    {
      store,
      async fetch(name): Promise<void> {
        const lease = await kube.get(leases, name);
        if (lease) objects.absorb(lease);
      },
    },
    translateLeaseError,
  );
}

/** Also where Leases are off: a job admitted now takes its Leases once they are turned on. */
export function checkLeasesOfJobs({ webhooks }: Serving): void {
  webhooks.add(gpuJobWebhook, checkLeasesHeld);
}
