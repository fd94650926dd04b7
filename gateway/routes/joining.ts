// How a machine outside the cluster becomes a Peer, in the routes that CHORUS's clients know.
import { randomBytes } from "node:crypto";
import { z } from "zod";
import type { JoinTokens, StoredToken } from "../../backends/etcd/peers/join-tokens.ts";
import type { Manifest } from "../../backends/kube/client.ts";
import { parseDuration } from "../../core/duration.ts";
import { messageOf } from "../../core/errors.ts";
import { actsAs, PEER_HEADER } from "../../core/peers/identity.ts";
import * as joining from "../../core/peers/joining.ts";
import { objectName } from "../../crds/fields.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { CREDENTIAL_ANNOTATION, type Peer } from "../../crds/schemas/peer.ts";
import { GatewayError } from "../errors.ts";
import { parseInput } from "../json.ts";
import { isWithin } from "../peers/address-ranges.ts";
import { type Call, defineRoute, type Route } from "../route.ts";
import { existingPeer, ownPeer, type PeerDeps } from "./peers.ts";

export interface JoinDeps extends PeerDeps {
  tokens: JoinTokens;
  clusterId(): Promise<string>;
  namespaceUid(namespace: string): Promise<string | undefined>;
  countJoinedWith(tokenId: string): number;
  /** Undefined when the name is taken. */
  create(manifest: Manifest): Promise<Peer | undefined>;
}

const MAX_TOKEN_MS = 8760 * 60 * 60 * 1000;
const MAX_TOKENS = 256;
const STAGGER_MS = 2000;
const limits = { bytes: 16 * 1024, depth: 8 };
const { HEARTBEAT_SECONDS: heartbeat_interval } = joining;

export const routes: Route<JoinDeps>[] = [
  defineRoute({
    id: "createJoinToken",
    method: "POST",
    path: "/api/cluster/tokens",
    summary: "Make a join token",
    access: { verb: "create", resource: "jointokens" },
    body: joining.tokenRequest.prefault({}),
    reply: joining.issuedToken,
    status: 201,
    limits,
    async handle(call, deps: JoinDeps) {
      const { namespace, body } = call;
      const ttlMs = ttlOf(body.ttl);
      if (body.role) await call.require({ verb: "use", resource: "roles", name: body.role });
      // Whoever may write a Peer may already act as any ServiceAccount, through its template.
      if (body.service_account) await call.require({ verb: "create", resource: "peers" });
      const namespaceUid = await deps.namespaceUid(namespace);
      if (!namespaceUid) throw new GatewayError(404, `there is no namespace ${namespace}`);
      if ((await deps.tokens.list(namespace)).length >= MAX_TOKENS) {
        throw new GatewayError(409, `a namespace has at most ${MAX_TOKENS} join tokens; revoke one`);
      }
      const id = randomBytes(6).toString("hex");
      const token = joining.newSecret(joining.JOIN_TOKEN_PREFIX, namespace, id);
      const expires_at = new Date(Date.now() + ttlMs).toISOString();
      const view = joining.tokenView.parse({ ...body, id, expires_at, created_by: call.caller.username });
      await deps.tokens.add(namespace, { ...view, namespaceUid, sha256: joining.hashOf(token) }, ttlMs);
      return { ...view, token };
    },
  }),
  defineRoute({
    id: "listJoinTokens",
    method: "GET",
    path: "/api/cluster/tokens",
    summary: "The join tokens that have not expired, without their secrets",
    access: { verb: "get", resource: "jointokens" },
    reply: joining.tokenList,
    async handle({ namespace }, deps: JoinDeps) {
      const [tokens, uid] = await Promise.all([deps.tokens.list(namespace), deps.namespaceUid(namespace)]);
      return joining.tokenList.parse({ tokens: tokens.filter(({ namespaceUid }) => namespaceUid === uid) });
    },
  }),
  defineRoute({
    id: "revokeJoinToken",
    method: "DELETE",
    path: "/api/cluster/tokens/:name",
    summary: "Revoke a join token by its id. The Peers that it let in stay",
    access: { verb: "delete", resource: "jointokens" },
    async handle({ namespace, name }, { tokens }: JoinDeps) {
      if (!(await tokens.revoke(namespace, name)))
        throw new GatewayError(404, `there is no join token ${name}`);
    },
  }),
  defineRoute({
    id: "registerPeer",
    method: "POST",
    path: "/api/cluster/register",
    summary: "Become a Peer. The join token in the body is the credential",
    access: "anonymous",
    body: joining.registerRequest,
    reply: joining.registerReply,
    limits: { ...limits, callsPerSecond: 100 },
    async handle({ body, address }, deps: JoinDeps) {
      const { namespace, token } = await redeem(body.token, address, deps);
      const name = joining.peerNameOf(body.node_id || body.hostname || "");
      if (!name)
        throw new GatewayError(400, "node_id or hostname must have a letter or a digit", {
          details: { field: "node_id" },
        });
      const credential = joining.newSecret(joining.CREDENTIAL_PREFIX, namespace, name);
      const peer = await deps.create({
        metadata: {
          namespace,
          name,
          labels: { [joining.JOIN_TOKEN_LABEL]: token.id },
          annotations: { [CREDENTIAL_ANNOTATION]: joining.hashOf(credential) },
        },
        // Never the default account, which is the name that the machine chose for itself.
        spec: { role: token.role, serviceAccountName: token.service_account ?? `joined-${name}` },
      });
      if (!peer)
        throw new GatewayError(409, `there is a Peer ${name} already; delete it, or join under another name`);
      const system = { hostname: body.hostname, ip_address: body.ip_address, ...body.system_info };
      // The credential cannot be shown again, so a failure here must not lose it. The next heartbeat makes up for it.
      await beat(peer, system, deps).catch(() => {});
      return { node_id: name, heartbeat_interval, credential };
    },
  }),
  defineRoute({
    id: "sendHeartbeat",
    method: "POST",
    path: "/api/cluster/heartbeat",
    summary: "Stay Online without a connection. It needs the Peer's own identity",
    access: "authenticated",
    body: joining.heartbeatRequest,
    reply: joining.heartbeatReply,
    limits,
    async handle(call, deps: JoinDeps) {
      const peer = await ownPeer(call, nameOf(call, call.body.node_id, deps), deps);
      const node_id = peer.metadata.name;
      if (peer.spec.leases?.length)
        throw new GatewayError(409, `${node_id} lists Leases, which only a connection can hold`);
      await beat(peer, call.body.system_info ?? undefined, deps);
      return { status: "ok", node_id, heartbeat_interval };
    },
  }),
  defineRoute({
    id: "getAssignment",
    method: "GET",
    path: "/api/v1/assignments",
    summary: "A Peer's spec, for the Peer itself or whoever may `get` it",
    access: "authenticated",
    query: z.object({ agent_id: z.string().max(253).optional() }),
    reply: z.looseObject({ assignment_id: z.string(), agent: z.looseObject({ id: z.string() }) }),
    async handle(call, deps: JoinDeps) {
      const name = nameOf(call, call.query.agent_id, deps);
      const cached = deps.directory.find(call.namespace, name);
      if (!cached || !actsAs(call.caller, cached))
        await call.require({ verb: "get", resource: "peers", name });
      const { metadata, spec } = await existingPeer(call.namespace, name, deps);
      const {
        role = "",
        specialization = "",
        project = "",
        capabilities,
        models,
        expertise,
        maxTasks,
      } = spec;
      return {
        assignment_id: `${metadata.uid}-${metadata.generation}`,
        cluster_id: await deps.clusterId(),
        assigned_at: metadata.creationTimestamp,
        agent: {
          id: name,
          role,
          specialization,
          capabilities,
          models,
          project,
          expertise,
          max_tasks: maxTasks,
        },
        join_stagger: Number.parseInt(metadata.uid.slice(0, 8), 16) % STAGGER_MS,
      };
    },
  }),
];

async function redeem(
  secret: string,
  from: string,
  deps: JoinDeps,
): Promise<{ namespace: string; token: StoredToken }> {
  const address = joining.addressOfSecret(joining.JOIN_TOKEN_PREFIX, secret.trim());
  const token = address && (await deps.tokens.get(address.namespace, address.name));
  const valid =
    token &&
    joining.hasHash(secret.trim(), token.sha256) &&
    token.namespaceUid === (await deps.namespaceUid(address.namespace));
  if (!valid)
    throw new GatewayError(401, "the join token is not valid: it is mistyped, has expired or was revoked");
  if (!isWithin(from, token.allowed_ips))
    throw new GatewayError(403, `the join token may not be used from ${from}`);
  if (deps.countJoinedWith(token.id) >= token.max_peers) {
    throw new GatewayError(403, `the join token has made its ${token.max_peers} Peers`);
  }
  return { namespace: address.namespace, token };
}

function nameOf(call: Call, given: string | undefined, { directory }: JoinDeps): string {
  const name =
    given ||
    call.headers[PEER_HEADER]?.toString() ||
    directory.peerOf(call.caller, call.namespace)?.metadata.name;
  if (!name)
    throw new GatewayError(
      403,
      `${call.caller.username} is not one Peer of ${call.namespace}; name the Peer`,
    );
  return parseInput(objectName, name, "query");
}

function beat(
  { metadata }: Peer,
  system: Record<string, unknown> | undefined,
  { directory }: JoinDeps,
): Promise<void> {
  const fields = {
    uid: metadata.uid,
    online: true,
    since: new Date().toISOString(),
    instance: crypto.randomUUID(),
    system,
  };
  return directory.presences.heartbeat(keyOf(metadata), fields, joining.HEARTBEAT_TTL_SECONDS);
}

function ttlOf(text: string): number {
  try {
    const ttlMs = parseDuration(text);
    if (ttlMs < 1000 || ttlMs > MAX_TOKEN_MS) throw new Error("it must be from 1s to 8760h");
    return ttlMs;
  } catch (error) {
    throw new GatewayError(400, `invalid ttl: ${messageOf(error)}`, { details: { field: "ttl" } });
  }
}
