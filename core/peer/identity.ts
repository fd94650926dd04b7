// Which Kubernetes user may act as a Peer.
import type { Peer } from "../../crds/schemas/peer.ts";
import type { User } from "../kube/access.ts";

/** Names the calling peer where several share a ServiceAccount. */
export const PEER_HEADER = "x-tutti-peer";

/** In the `extra` of a joined peer, whose credential is good for that Peer alone. */
const BOUND_PEER = "tutti.dev/peer";

export function accountOf({ metadata, spec }: Peer): string {
  return spec.serviceAccountName ?? metadata.name;
}

export function usernameOf(peer: Peer): string {
  return `system:serviceaccount:${peer.metadata.namespace}:${accountOf(peer)}`;
}

export function actsAs({ username, extra }: User, peer: Peer): boolean {
  const bound = extra?.[BOUND_PEER]?.[0];
  return username === usernameOf(peer) && (bound === undefined || bound === peer.metadata.name);
}

/** Who a joined peer's credential stands for. */
export function userOf(peer: Peer): User {
  const { namespace, name } = peer.metadata;
  return {
    username: usernameOf(peer),
    groups: ["system:serviceaccounts", `system:serviceaccounts:${namespace}`, "system:authenticated"],
    extra: { [BOUND_PEER]: [name] },
  };
}
