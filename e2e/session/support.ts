import type { SessionClient } from "../../client/sdk/session.ts";
import { clientOf, holdsRole } from "../decision/support.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { TestAccount, TestNamespace } from "../support/namespace.ts";

export interface Speaker extends TestAccount {
  /** A client of a session, through one replica's gateway. */
  at(session: string, replica?: number): Promise<SessionClient>;
}

/** An account that may speak in the namespace's sessions, and holds these roles. */
export async function speaker(
  cluster: TestCluster,
  ns: TestNamespace,
  name: string,
  roles: string[] = [],
): Promise<Speaker> {
  const speaks = { resources: ["coordinationsessions/messages"], verbs: ["get", "create"] };
  const account = await ns.serviceAccount([speaks, ...roles.map(holdsRole)], name);
  return {
    ...account,
    at: async (session, replica) => (await clientOf(cluster, ns, account, replica)).session(session),
  };
}
