import { connect, type PeerOptions, RpcError, type RunningPeer, type Tutti } from "../../client/sdk/index.ts";
import { type Peer, peers } from "../../crds/schemas/peer.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { TestAccount, TestNamespace } from "../support/namespace.ts";

/** A namespace whose Peers share one account, which may call them. They connect to one replica and are called at another. */
export class PeerNamespace {
  readonly ns: TestNamespace;
  readonly account: TestAccount;
  /** An administrator, at the last replica. */
  readonly admin: Tutti;
  /** The Peers' account, at the first replica. */
  readonly member: Tutti;

  constructor(ns: TestNamespace, account: TestAccount, [admin, member]: [Tutti, Tutti]) {
    this.ns = ns;
    this.account = account;
    this.admin = admin;
    this.member = member;
  }

  static async on({ gatewayUrls, env, namespace }: TestCluster): Promise<PeerNamespace> {
    const ns = await namespace();
    const account = await ns.serviceAccount([{ resources: ["peers/rpc"], verbs: ["create"] }]);
    const as = (token: string | undefined, replica: number): Promise<Tutti> =>
      connect({ gateway: gatewayUrls.at(replica), token, ca: env.TUTTI_CA, namespace: ns.name });
    return new PeerNamespace(ns, account, await Promise.all([as(env.TUTTI_TOKEN, -1), as(account.token, 0)]));
  }

  create(name: string, spec: object = {}): Promise<Peer> {
    return this.ns.create(peers, {
      metadata: { name },
      spec: { serviceAccountName: this.account.name, ...spec },
    });
  }

  async serve(name: string, spec: object, options: PeerOptions = {}): Promise<RunningPeer> {
    await this.create(name, spec);
    return this.member.peers.serve({ name, ...options });
  }

  /** The result of an administrator's call, or the code of its error. */
  call(...args: Parameters<Tutti["peers"]["call"]>): Promise<unknown> {
    return this.admin.peers.call(...args).catch(codeOf);
  }
}

export function codeOf(error: unknown): number {
  if (error instanceof RpcError) return error.code;
  throw error;
}
