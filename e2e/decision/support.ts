import { connect, type Tutti } from "../../client/sdk/index.ts";
import { type DecisionDraft, type DecisionRecord, decisionRecords } from "../../crds/schemas/decision.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { Rule, TestAccount, TestNamespace } from "../support/namespace.ts";

export const EDITS_RECORDS: Rule = {
  resources: ["decisionrecords"],
  verbs: ["create", "get", "list", "patch", "delete"],
};

export function holdsRole(role: string): Rule {
  return { resources: ["roles"], verbs: ["use"], resourceNames: [role] };
}

export function recordManifest(name: string, spec: Partial<DecisionDraft> = {}, metadata: object = {}) {
  const { apiVersion, kind } = decisionRecords;
  return { apiVersion, kind, metadata: { name, ...metadata }, spec: { statement: name, ...spec } };
}

export function put(ns: TestNamespace, name: string, spec?: Partial<DecisionDraft>): Promise<DecisionRecord> {
  return ns.create(decisionRecords, recordManifest(name, spec));
}

/** Returns a record once its `Ready` condition gives this reason. */
export function reaches(ns: TestNamespace, name: string, reason: string): Promise<DecisionRecord> {
  const holds = ({ status }: DecisionRecord): boolean =>
    status.conditions.some((each) => each.type === "Ready" && each.reason === reason);
  holds.toString = (): string => reason;
  return ns.waitFor(decisionRecords, name, holds);
}

export function clientOf(
  cluster: TestCluster,
  ns: TestNamespace,
  { token }: Pick<TestAccount, "token">,
  replica = 0,
): Promise<Tutti> {
  return connect({
    gateway: cluster.gatewayUrls.at(replica),
    token,
    ca: cluster.env.TUTTI_CA,
    namespace: ns.name,
  });
}

/** Waits until every replica knows of a record, as any of them may be asked to admit the next object. */
export async function knownEverywhere(cluster: TestCluster, ns: TestNamespace, name: string): Promise<void> {
  const { TUTTI_TOKEN: token, TUTTI_CA: ca } = cluster.env;
  for (const gateway of cluster.gatewayUrls) {
    await using tutti = await connect({ gateway, token, ca, namespace: ns.name });
    await ns.eventually(() => tutti.decisions.get(name));
  }
}
