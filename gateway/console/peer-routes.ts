import { byKey, listing, peerRow } from "../../core/console/rows.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import type { Route } from "../http/route.ts";
import { defineView, inScope, type Objects, scope } from "./view.ts";

export interface PeerViewDeps {
  objects: Objects<Peer>;
  directory: PeerDirectory;
}

export const routes: Route<PeerViewDeps>[] = [
  defineView({
    id: "viewPeers",
    path: "/peers",
    summary: "the Peers that the caller may list, those online first",
    query: scope,
    async show(call, { objects, directory }: PeerViewDeps) {
      const online = (peer: Peer): number => Number(directory.isOnline(peer));
      const peers = (await inScope(call, objects)).sort(
        (one, other) => online(other) - online(one) || byKey(one, other),
      );
      return listing(peers, (peer) => peerRow(peer, directory.viewOf(peer)));
    },
  }),
];
