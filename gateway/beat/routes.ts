import type { BeatRelay } from "../../backends/jetstream/beat/relay.ts";
import { signedPartOf, statusClaim } from "../../core/beat/api.ts";
import { verifyRecord } from "../../core/decision/signature.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import { GatewayError } from "../http/errors.ts";
import { EventStream, type ServerEvent } from "../http/replies.ts";
import { defineRoute, type Route } from "../http/route.ts";
import { callingPeer } from "../task/routes.ts";

export interface BeatDeps {
  relay: BeatRelay;
  directory: PeerDirectory;
}

const BEATS = "/v1/namespaces/:namespace/beats";
const LISTEN = { verb: "get", resource: "beats" } as const;

export const routes: Route<BeatDeps>[] = [
  defineRoute({
    id: "followBeats",
    method: "GET",
    path: BEATS,
    summary: "The pulse, as server-sent events",
    access: LISTEN,
    produces: ["text/event-stream"],
    handle: ({ signal }, { relay }: BeatDeps) => new EventStream(asEvents(relay.beats(signal))),
  }),
  defineRoute({
    id: "followStatusClaims",
    method: "GET",
    path: `${BEATS}/status`,
    summary: "The namespace's status claims from now on, as server-sent events",
    access: LISTEN,
    produces: ["text/event-stream"],
    handle: ({ namespace, signal }, { relay }: BeatDeps) =>
      new EventStream(asEvents(relay.claims(namespace, signal))),
  }),
  defineRoute({
    id: "claimStatus",
    method: "POST",
    path: `${BEATS}/status`,
    summary: "Say how the calling Peer's work stands",
    access: { verb: "create", resource: "beats" },
    body: statusClaim,
    limits: { bytes: 64 * 1024 },
    handle(call, { relay, directory }: BeatDeps): void {
      const { namespace, body: claim } = call;
      const { publicKey } = callingPeer(call, directory, claim.agent_id).spec;
      // One that cannot be checked is not passed on, so a signature that a reader sees is a true one.
      const { signature = "" } = claim;
      if (publicKey ? !verifyRecord(signedPartOf(namespace, claim), signature, publicKey) : signature) {
        const problem = publicKey
          ? "the claim must be signed by the key in"
          : "a signed claim needs a key in";
        throw new GatewayError(403, `${problem} spec.publicKey of the Peer ${claim.agent_id}`, {
          code: "BAD_SIGNATURE",
        });
      }
      relay.publishClaim(namespace, claim);
    },
  }),
];

async function* asEvents(batches: AsyncIterable<object[]>): AsyncGenerator<ServerEvent[]> {
  for await (const batch of batches) yield batch.map((value) => ({ data: JSON.stringify(value) }));
}
