import { z } from "zod";
import type { Cache } from "../../backends/kube/cache.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { hasStatus, unless } from "../../backends/kube/errors.ts";
import type { Health } from "../../core/kube/conditions.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { deploymentName, deploymentOf, HASH_ANNOTATION } from "../../core/peer/deployment.ts";
import { accountOf } from "../../core/peer/identity.ts";
import { type ObjectOf, resource } from "../../crds/kubernetes/builtin.ts";
import { controllerOf, keyOf, ownedBy } from "../../crds/kubernetes/resource.ts";
import { type Peer, peers } from "../../crds/schemas/peer.ts";

const condition = z.object({ type: z.string(), status: z.string(), message: z.string().optional() });

export const deployments = resource(
  { apiVersion: "apps/v1", kind: "Deployment", plural: "deployments", namespaced: true },
  { status: z.object({ conditions: z.array(condition).optional() }).optional() },
);
const accounts = resource(
  { apiVersion: "v1", kind: "ServiceAccount", plural: "serviceaccounts", namespaced: true },
  {},
);

export interface Workloads {
  /** Only those with the Peer label. */
  deployments: Cache<ObjectOf<typeof deployments>>;
  gateway(): { url: string; caBundle: string };
}

/** Runs a Peer's template, or stops what it no longer has. Returns what keeps the pod from running, if that is known. */
export async function settleWorkload(
  kube: KubeClient,
  workloads: Workloads,
  peer: Peer,
): Promise<Health | undefined> {
  const { namespace, uid } = peer.metadata;
  const target = { namespace, name: deploymentName(peer) };
  const { template } = peer.spec;
  const existing =
    workloads.deployments.get(keyOf(target)) ?? (template && (await kube.get(deployments, target)));
  const ours = existing && controllerOf(existing)?.uid === uid ? existing : undefined;
  if (!template) {
    if (ours)
      await kube.delete(deployments, target, {
        preconditions: { uid: ours.metadata.uid },
        propagationPolicy: "Background",
      });
    return undefined;
  }
  if (existing && !ours)
    return {
      state: "Reconciling",
      reason: "NameTaken",
      message: `the Deployment ${target.name} is not this Peer's`,
    };
  const wanted = deploymentOf(peer, template, workloads.gateway());
  if (ours?.metadata.annotations?.[HASH_ANNOTATION] === wanted.metadata.annotations[HASH_ANNOTATION]) {
    const refusal = ours?.status?.conditions?.find(
      ({ type, status }) => type === "ReplicaFailure" && status === "True",
    );
    return refusal && { state: "Stalled", reason: "PodRefused", message: refusal.message };
  }
  // An account that the Peer names may be shared, so only the default one goes with it.
  if (!peer.spec.serviceAccountName) {
    await unless(
      kube.create(accounts, {
        metadata: { namespace, name: accountOf(peer), ownerReferences: [ownedBy(peers, peer)] },
      }),
      409,
    );
  }
  try {
    await kube.apply(deployments, wanted);
    return undefined;
  } catch (error) {
    if (!hasStatus(error, 400, 403, 422)) throw error;
    return { state: "Stalled", reason: "PodRefused", message: messageOf(error) };
  }
}
