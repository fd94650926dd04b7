import { connect } from "../../client/sdk/index.ts";
import { SessionClient } from "../../client/sdk/session.ts";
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
  const holds = roles.map((role) => ({ resources: ["roles"], verbs: ["use"], resourceNames: [role] }));
  const account = await ns.serviceAccount([speaks, ...holds], name);
  return {
    ...account,
    async at(session, replica = 0) {
      const gateway = cluster.gatewayUrls[replica];
      const tutti = await connect({
        gateway,
        token: account.token,
        ca: cluster.env.TUTTI_CA,
        namespace: ns.name,
      });
      return new SessionClient(tutti, session);
    },
  };
}
