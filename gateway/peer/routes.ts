import { z } from "zod";
import { homeNamespace } from "../../core/kube/access.ts";
import { peerList } from "../../core/peer/api.ts";
import { actsAs, PEER_HEADER } from "../../core/peer/identity.ts";
import {
  DEFAULT_TIMEOUT_MS,
  INTERCEPTING_HEADER,
  MAX_MESSAGE_BYTES,
  type Outcome,
} from "../../core/peer/rpc.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import { GatewayError } from "../http/errors.ts";
import { durationOf } from "../http/json.ts";
import { Content, JSON_TYPE, Upgrade } from "../http/replies.ts";
import { type Call, defineRoute, type Route, rawBody } from "../http/route.ts";
import { answerRpc } from "./batch.ts";
import type { CallRouter } from "./call-router.ts";

export interface PeerDeps {
  directory: PeerDirectory;
  router: CallRouter;
  /** Looks for a Peer that was made too recently to be in this replica's cache. */
  fetch(peer: { namespace: string; name: string }): Promise<Peer | undefined>;
  onOutcome(outcome: Outcome): void;
}

/** Room for a response's own members around a result of the largest size. */
const ENVELOPE_BYTES = 4096;

const word = z.string().max(253).optional();
const lookupQuery = z.strictObject({
  name: word,
  uuid: word,
  role: word,
  capability: word,
  expertise: word,
  online: z.stringbool().optional(),
});

const helloQuery = z.strictObject({
  instance: z
    .string()
    .min(1)
    .max(64)
    .optional()
    .describe("Names the process, which may then replace its own connection."),
  from: z.coerce
    .number()
    .int()
    .min(0)
    .optional()
    .describe("The next entry of `sourceLog` to dispatch. Default: the stored position."),
  fromLog: word.describe("`from` counts only if this is the Peer's `sourceLog`."),
});

export const routes: Route<PeerDeps>[] = [
  defineRoute({
    id: "findPeers",
    method: "GET",
    path: "/v1/namespaces/:namespace/peers",
    summary: "The Peers that match every filter given",
    access: { verb: "list", resource: "peers" },
    query: lookupQuery,
    reply: peerList,
    handle({ namespace, query }, { directory }: PeerDeps) {
      if (directory.problem) throw new GatewayError(503, directory.problem, { code: "ETCD_UNAVAILABLE" });
      return { peers: directory.lookup(namespace, query) };
    },
  }),
  defineRoute({
    id: "connectPeer",
    method: "GET",
    path: "/v1/namespaces/:namespace/peers/:name/connect",
    summary: "A peer's own connection, which needs its own identity; 409 while another process has it",
    access: "authenticated",
    query: helloQuery,
    produces: ["websocket"],
    limits: { bytes: MAX_MESSAGE_BYTES + ENVELOPE_BYTES },
    async handle(call, deps: PeerDeps) {
      const peer = await ownPeer(call, call.name, deps);
      if (call.headers.upgrade?.toLowerCase() !== "websocket")
        throw new GatewayError(426, "this route is a WebSocket");
      const hello = { ...call.query, instance: call.query.instance ?? crypto.randomUUID() };
      const connection = await deps.router.connect(peer, hello, call.signal);
      return new Upgrade((channel) => connection.serve(channel));
    },
  }),
  defineRoute({
    id: "callPeer",
    method: "POST",
    path: "/v1/namespaces/:namespace/peers/:peer/rpc",
    summary: "JSON-RPC 2.0 to a peer, by name or UUID: a request, a notification or a batch",
    access: {
      verb: "create",
      resource: "peers/rpc",
      name: ({ namespace, params: { peer = "" } }, { directory }: PeerDeps) =>
        directory.find(namespace, peer)?.metadata.name ?? peer,
    },
    query: z.strictObject({
      timeout: z.string().max(32).optional().describe("Such as `5s`. Default 30s, at most 1h."),
    }),
    body: rawBody,
    limits: { bytes: MAX_MESSAGE_BYTES },
    reply: z.unknown(),
    async handle(call, deps: PeerDeps) {
      const { directory, router } = deps;
      const timeoutMs = Math.ceil(
        durationOf("timeout", call.query.timeout, "1ms", "1h") ?? DEFAULT_TIMEOUT_MS,
      );
      const peer = await existingPeer(call.namespace, call.name, deps);
      const own = directory.peerOf(call.caller, call.namespace, call.headers[PEER_HEADER]?.toString());
      const caller = { username: call.caller.username, peer: own?.metadata.name };
      const intercepting = INTERCEPTING_HEADER in call.headers || undefined;
      call.linger();
      const answer = await answerRpc(call.body, async ({ id, method, params }, bytes) => {
        const notification = id === undefined;
        const outcome = await router.call(peer, {
          method,
          params,
          caller,
          timeoutMs,
          bytes,
          notification,
          intercepting,
        });
        deps.onOutcome(outcome);
        return outcome;
      });
      return answer === undefined ? undefined : new Content(answer, JSON_TYPE);
    },
  }),
];

/** The Peer, if the caller is it. Only its namespace's own accounts learn that it does not exist. */
export async function ownPeer({ caller, namespace }: Call, name: string, deps: PeerDeps): Promise<Peer> {
  const peer = homeNamespace(caller) === namespace ? await existingPeer(namespace, name, deps) : undefined;
  if (peer && actsAs(caller, peer)) return peer;
  throw new GatewayError(
    403,
    `${caller.username} is not the Peer ${name}; only its serviceAccountName may act as it`,
  );
}

export async function existingPeer(
  namespace: string,
  name: string,
  { directory, fetch }: PeerDeps,
): Promise<Peer> {
  const cached = directory.find(namespace, name);
  const peer = cached?.metadata.name === name ? cached : await fetch({ namespace, name });
  if (!peer) throw new GatewayError(404, `there is no Peer ${name} in the namespace ${namespace}`);
  return peer;
}
