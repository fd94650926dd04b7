import { isDeepStrictEqual } from "node:util";
import type { PodSchema } from "../backends/kube/pod-schema.ts";
import type { Permission } from "../core/kube/access.ts";
import { HOLDERS } from "../core/lease/api.ts";
import { CREDENTIAL_ANNOTATION, type PeerSpec, peers } from "../crds/schemas/peer.ts";
import { type Check, defineWebhook, type Submitted } from "./framework/webhook.ts";

export const peerWebhook = defineWebhook({
  kind: peers,
  operations: ["CREATE", "UPDATE"],
  metadataUpdates: true,
});

interface Need {
  field: string;
  permission: Permission;
  /** A change to it needs the permission again. */
  use?: unknown;
}

/** An author must be able to do what they add. One who changes who acts as the Peer must be able to do it all. */
export function checkPeer(podSchema: Pick<PodSchema, "problems">): Check<PeerSpec> {
  return async ({ object, previous, byOperator, deny, requireOfAuthor }) => {
    if (byOperator) return;
    const sameHands = previous !== undefined && isDeepStrictEqual(handsOf(object), handsOf(previous));
    const had = sameHands ? needsOf(previous.spec) : [];
    const added = needsOf(object.spec).filter(
      ({ permission, use }) =>
        !had.some((old) => isDeepStrictEqual([old.permission, old.use], [permission, use])),
    );
    await Promise.all(added.map(({ field, permission }) => requireOfAuthor(field, permission)));
    const { template } = object.spec;
    if (!template || sameHands) return;
    for (const { field, message } of await podSchema.problems(template.spec, "spec.template.spec"))
      deny(field, message);
    if (template.spec.serviceAccountName ?? template.spec.serviceAccount) {
      deny(
        "spec.template.spec.serviceAccountName",
        "the pod runs as the Peer: set spec.serviceAccountName instead",
      );
    }
  };
}

function handsOf({ metadata, spec }: Submitted<PeerSpec>): unknown[] {
  return [
    spec.serviceAccountName,
    spec.template,
    spec.publicKey,
    spec.ageRecipient,
    metadata.annotations?.[CREDENTIAL_ANNOTATION],
  ];
}

function needsOf({ role, wal, sourceLog, leases = [], intercepts }: PeerSpec): Need[] {
  const need = (field: string, verb: string, resource: string, name: string | undefined): Need[] =>
    name ? [{ field, permission: { verb, resource, name } }] : [];
  return [
    ...need("spec.role", "use", "roles", role),
    ...need("spec.wal", "create", "logs/entries", wal),
    ...need("spec.sourceLog", "get", "logs/entries", sourceLog),
    ...leases.flatMap((name, index) => need(`spec.leases[${index}]`, "create", HOLDERS, name)),
    ...intercepts.flatMap((use, index) =>
      need(`spec.intercepts[${index}]`, "intercept", "peers", use.peer).map((one) => ({ ...one, use })),
    ),
  ];
}
