import { connect, type Tutti } from "../../client/sdk/index.ts";
import { type Log, logs } from "../../crds/schemas/log.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { Rule, TestAccount, TestNamespace } from "../support/namespace.ts";

export const WRITER: Rule[] = [{ resources: ["logs/entries"], verbs: ["get", "create", "update"] }];

export interface Tenant {
  ns: TestNamespace;
  account: TestAccount;
  /** One client for each gateway replica. */
  clients: Tutti[];
}

/** An account in a namespace, by default a new one, with clients. */
export async function tenantOf(cluster: TestCluster, rules = WRITER, home?: TestNamespace): Promise<Tenant> {
  const ns = home ?? (await cluster.namespace());
  const account = await ns.serviceAccount(rules);
  const options = { token: account.token, ca: cluster.env.TUTTI_CA, namespace: ns.name };
  const clients = await Promise.all(cluster.gatewayUrls.map((gateway) => connect({ ...options, gateway })));
  return { ns, account, clients };
}

export function createLog(ns: TestNamespace, name: string, spec: object = {}): Promise<Log> {
  return ns.create(logs, { metadata: { name }, spec });
}

/** The Log, once its Ready condition has this reason. */
export function logIs(ns: TestNamespace, name: string, reason: string): Promise<Log> {
  const holds = ({ status }: Log): boolean =>
    status.conditions.some((c) => c.type === "Ready" && c.reason === reason);
  holds.toString = (): string => reason;
  return ns.waitFor(logs, name, holds);
}

/** The error with which a call fails. */
export function errorOf(call: Promise<unknown>): Promise<unknown> {
  return call.then(
    (value) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(value)}`)),
    (error: unknown) => error,
  );
}
