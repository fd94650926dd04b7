import { randomBytes } from "node:crypto";
import type { JoinTokens } from "../../backends/etcd/peer/join-tokens.ts";
import * as joining from "../../core/peer/joining.ts";
import { GatewayError } from "../http/errors.ts";
import { durationOf } from "../http/json.ts";
import { defineRoute, type Route } from "../http/route.ts";

export interface TokenDeps {
  tokens: JoinTokens;
  namespaceUid(namespace: string): Promise<string | undefined>;
}

const MAX_TOKENS = 256;

export const routes: Route<TokenDeps>[] = [
  defineRoute({
    id: "createJoinToken",
    method: "POST",
    path: "/api/cluster/tokens",
    summary: "Make a join token",
    access: { verb: "create", resource: "jointokens" },
    body: joining.tokenRequest.prefault({}),
    reply: joining.issuedToken,
    status: 201,
    limits: { bytes: 16 * 1024, depth: 8 },
    async handle(call, deps: TokenDeps) {
      const { namespace, body } = call;
      const ttlMs = durationOf("ttl", body.ttl, "1s", "8760h") ?? 0;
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
    async handle({ namespace }, deps: TokenDeps) {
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
    async handle({ namespace, name }, { tokens }: TokenDeps) {
      if (!(await tokens.revoke(namespace, name)))
        throw new GatewayError(404, `there is no join token ${name}`);
    },
  }),
];
