import type { Worker } from "../../core/task/task.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import type { PeerDirectory } from "../peer/directory.ts";

/** A Peer as the tasks see it. */
export function workerOf(directory: PeerDirectory, peer: Peer): Worker {
  const { name, uid } = peer.metadata;
  const presence = directory.presenceOf(peer);
  return {
    name,
    uid,
    capabilities: peer.spec.capabilities,
    instance: presence?.online ? presence.instance : undefined,
  };
}
