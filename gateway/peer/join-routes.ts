// How a machine outside the cluster becomes a Peer, in the routes that CHORUS's clients know.
import { z } from "zod";
import type { StoredToken } from "../../backends/etcd/peer/join-tokens.ts";
import type { Manifest } from "../../backends/kube/client.ts";
import { actsAs, PEER_HEADER } from "../../core/peer/identity.ts";
import * as joining from "../../core/peer/joining.ts";
import { objectName } from "../../crds/fields.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { CREDENTIAL_ANNOTATION, type Peer } from "../../crds/schemas/peer.ts";
import { GatewayError } from "../http/errors.ts";
import { parseInput } from "../http/json.ts";
import { type Call, defineRoute, type Route } from "../http/route.ts";
import { isWithin } from "./address-ranges.ts";
import type { TokenDeps } from "./join-token-routes.ts";
import { existingPeer, ownPeer, type PeerDeps } from "./routes.ts";

export interface JoinDeps extends PeerDeps, TokenDeps {
  clusterId(): Promise<string>;
  /** The names of the Peers that a token has made. */
  joinedWith(namespace: string, tokenId: string): string[];
  /** Undefined when the name is taken. */
  create(manifest: Manifest): Promise<Peer | undefined>;
}

const STAGGER_MS = 2000;
const limits = { bytes: 16 * 1024, depth: 8 };
const { HEARTBEAT_SECONDS: heartbeat_interval } = joining;

export const routes: Route<JoinDeps>[] = [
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
      const peer = await admit({ namespace, name }, token, deps, {
        metadata: {
          namespace,
          name,
          labels: { [joining.JOIN_TOKEN_LABEL]: token.id },
          annotations: { [CREDENTIAL_ANNOTATION]: joining.hashOf(credential) },
        },
        // Never the default account, which is the name that the machine chose for itself.
        spec: { role: token.role, serviceAccountName: token.service_account ?? `joined-${name}` },
      });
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
  return { namespace: address.namespace, token };
}

/** Makes the Peer within the token's `max_peers`, also when several join at once, at any replicas. */
async function admit(
  { namespace, name }: { namespace: string; name: string },
  token: StoredToken,
  deps: JoinDeps,
  manifest: Manifest,
): Promise<Peer> {
  const use = await deps.tokens.arrive(namespace, token.id, name);
  const names = new Set([...deps.joinedWith(namespace, token.id), ...use.earlier, name]);
  const full = names.size > token.max_peers;
  const peer = full ? undefined : await deps.create(manifest);
  if (peer) return peer;
  await use.withdraw();
  throw full
    ? new GatewayError(403, `the join token has made its ${token.max_peers} Peers`)
    : new GatewayError(409, `there is a Peer ${name} already; delete it, or join under another name`);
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
