import type { Permission, User } from "../../core/kube/access.ts";
import { GROUP, type Kind, VERSION } from "../../crds/kind.ts";

type Operation = "CREATE" | "UPDATE" | "DELETE";

/** Says when the API server calls us about a kind. It never does for `status`. */
export interface Webhook<Spec = unknown> {
  kind: Kind<Spec, unknown>;
  operations: Operation[];
  /** A mutating webhook may call `annotate`. */
  mutating?: boolean;
  /** Also asks when only labels or annotations change, or an owner is added. */
  metadataUpdates?: boolean;
  /** Its checks only warn, so the kind can be applied while Tutti is down. */
  advisory?: boolean;
}

export interface Submitted<Spec> {
  metadata: {
    name: string;
    labels?: Record<string, string> | undefined;
    annotations?: Record<string, string> | undefined;
  };
  spec: Spec;
}

/** One request to admit. A check must change nothing outside it: the request may be a dry run, or be refused later. */
export interface Admission<Spec> {
  readonly operation: Operation;
  /** Empty for a cluster-scoped kind. */
  readonly namespace: string;
  readonly name: string;
  /** For DELETE, the object that is to go. */
  readonly object: Submitted<Spec>;
  /** For UPDATE. */
  readonly previous: Submitted<Spec> | undefined;
  readonly author: User;
  /** Whether the author is Tutti's own operator. */
  readonly byOperator: boolean;
  /** Refuses the object. All checks still run, so that the author hears of every problem at once. */
  deny(field: string, message: string): void;
  warn(message: string): void;
  authorMay(permission: Permission): Promise<boolean>;
  /** Denies `field` unless the author could do this by themselves. */
  requireOfAuthor(field: string, permission: Permission): Promise<void>;
  annotate(key: string, value: string): void;
}

export type Check<Spec> = (admission: Admission<Spec>) => Promise<void> | void;

const WEBHOOKS = new WeakSet<object>();

/** Export the result from a file in `webhooks/`, where `npm run generate` finds it for the chart and the sandbox. */
export function defineWebhook<Spec>(webhook: Webhook<Spec>): Webhook<Spec> {
  WEBHOOKS.add(webhook);
  return webhook;
}

export function isWebhook(value: object): value is Webhook {
  return WEBHOOKS.has(value);
}

export function pathOfWebhook({ kind, mutating }: Webhook): string {
  return `/${mutating ? "mutate" : "validate"}/${kind.plural}`;
}

export const TIMEOUT_SECONDS = 10;
const NAMESPACE_CONTROLLERS = [
  "system:serviceaccount:kube-system:namespace-controller",
  "system:kube-controller-manager",
];

/**
 * An entry of a webhook configuration, less its `clientConfig`. The API server tests the conditions itself, so
 * finalizers can be removed and namespaces deleted while Tutti is down or gone.
 */
export function configurationOf({ kind, operations, metadataUpdates, advisory }: Webhook): object {
  const specChanges = "request.operation != 'UPDATE' || object.?spec != oldObject.?spec";
  const metadataChanges = (field: string): string =>
    `object.metadata.?${field} != oldObject.metadata.?${field}`;
  const ownersOf = (object: string): string => `${object}.metadata.?ownerReferences.orValue([])`;
  // Not the loss of one, so that objects can be orphaned while Tutti is down.
  const gainsOwner = `${ownersOf("object")}.exists(owner, !(owner in ${ownersOf("oldObject")}))`;
  const updates = {
    name: "a-change-worth-checking",
    expression: [
      specChanges,
      ...(metadataUpdates ? [metadataChanges("annotations"), metadataChanges("labels"), gainsOwner] : []),
    ].join(" || "),
  };
  const deletions = {
    name: "not-namespace-deletion",
    expression: `request.operation != 'DELETE' || !(request.userInfo.username in ${JSON.stringify(NAMESPACE_CONTROLLERS)})`,
  };
  return {
    name: `${kind.plural}.${GROUP}`,
    admissionReviewVersions: ["v1"],
    failurePolicy: advisory ? "Ignore" : "Fail",
    sideEffects: "None",
    timeoutSeconds: TIMEOUT_SECONDS,
    rules: [
      {
        apiGroups: [GROUP],
        apiVersions: [VERSION],
        operations,
        resources: [kind.plural],
        scope: kind.namespaced ? "Namespaced" : "Cluster",
      },
    ],
    matchConditions: [updates, ...(operations.includes("DELETE") ? [deletions] : [])],
  };
}
