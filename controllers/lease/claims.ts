import type { LeaseName } from "../../backends/etcd/lease/layout.ts";
import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { claimantOfClaim, claimantsOf } from "../../core/lease/queue.ts";
import { type Lease, leases } from "../../crds/schemas/lease.ts";

/** Makes etcd agree with `spec.claims`, and names the claims that still wait. */
export async function settleClaims(
  { store, kube }: { store: LeaseStore; kube: KubeClient },
  name: LeaseName,
  lease: Lease | undefined,
): Promise<string[]> {
  const listed = holdersListed(lease);
  const stored = claimantsOf(store.mirror.queue(name), "Claim");
  if (stored.some(({ holder }) => !listed.includes(holder))) {
    // A cache can lag, and a grant that is taken away by mistake cannot be given back.
    const current = holdersListed(await kube.get(leases, name));
    for (const { id, holder } of stored) {
      if (!current.includes(holder)) await store.durable.withdraw([name], id);
    }
  }
  const held = new Set(store.mirror.queue(name).holders.map(({ id }) => id));
  const waiting: string[] = [];
  for (const claimant of listed.map(claimantOfClaim)) {
    if (held.has(claimant.id)) continue;
    if ("waitingFor" in (await store.durable.pursue([name], claimant))) waiting.push(claimant.holder);
  }
  return waiting;
}

function holdersListed(lease: Lease | undefined): string[] {
  return lease?.spec.claims?.map(({ holder }) => holder) ?? [];
}
