import type { Etcd } from "../../backends/etcd/client.ts";
import { BeatRelay } from "../../backends/jetstream/beat/relay.ts";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { publishBeats } from "../../controllers/beat/publisher.ts";
import { routes } from "../../gateway/beat/routes.ts";
import { translateLogError } from "../../gateway/log/routes.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import type { Context, Feature } from "../feature.ts";
import type { Serving } from "./serving.ts";

interface Needs {
  nats: Nats;
  etcd: Etcd;
  directory: PeerDirectory;
}

/** The beats that peers keep time by. */
export function startBeats(
  { config }: Context,
  { gateway }: Serving,
  { nats, etcd, directory }: Needs,
): Feature {
  const relay = new BeatRelay(nats);
  gateway.mount(routes, { relay, directory }, translateLogError);
  return { lead: (leadership) => publishBeats({ etcd, relay, tempo: config.beats }, leadership) };
}
