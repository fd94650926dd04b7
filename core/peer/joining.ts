// Joining from outside the cluster: the wire formats, and the secrets.
import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { objectName } from "../../crds/fields.ts";
import { roleName } from "../../crds/schemas/peer.ts";

export const HEARTBEAT_SECONDS = 30;
/** Three heartbeats are missed once the third is overdue. */
export const HEARTBEAT_TTL_SECONDS = 3 * HEARTBEAT_SECONDS + 5;
export const JOIN_TOKEN_PREFIX = "tutti-join.";
export const CREDENTIAL_PREFIX = "tutti-peer.";
/** On a joined Peer: the id of the token that let it in. */
export const JOIN_TOKEN_LABEL = "tutti.dev/join-token";

const MAX_SYSTEM_BYTES = 8192;

const system = z
  .record(z.string(), z.unknown())
  .refine(
    (info) => Object.keys(info).length <= 60 && JSON.stringify(info).length <= MAX_SYSTEM_BYTES,
    "must be at most 60 fields and 8 KiB",
  );

export const tokenRequest = z.strictObject({
  role: roleName.optional().describe("The role of every peer that joins with it. You must hold it."),
  ttl: z.string().max(32).default("24h").describe("At most 8760h."),
  allowed_ips: z
    .array(z.union([z.cidrv4(), z.cidrv6(), z.ipv4(), z.ipv6()]))
    .max(32)
    .default([])
    .describe("Where it may be used from. Default: anywhere."),
  max_peers: z.int().min(1).max(10_000).default(100).describe("How many Peers it may have made at a time."),
  service_account: objectName
    .optional()
    .describe("Whom its peers act as. Default: `joined-<name>`, which has no rights until given some."),
  description: z.string().max(256).default(""),
});
export type TokenRequest = z.input<typeof tokenRequest>;

export const tokenView = z.object({
  id: z.string(),
  role: z.string().optional(),
  allowed_ips: z.array(z.string()),
  max_peers: z.int(),
  service_account: z.string().optional(),
  description: z.string(),
  created_by: z.string(),
  expires_at: z.string(),
});
export type TokenView = z.infer<typeof tokenView>;
export const tokenList = z.object({ tokens: z.array(tokenView) });
export const issuedToken = tokenView.extend({
  token: z.string().describe("Shown once. Only its hash is kept."),
});

export const registerRequest = z.object({
  token: z.string().max(256),
  node_id: z.string().max(253).optional().describe("Becomes the Peer's name. Default: the hostname."),
  hostname: z.string().max(253).optional(),
  ip_address: z
    .string()
    .max(64)
    .optional()
    .describe("For people only. A token's ranges are tested against the connection."),
  system_info: system.nullish(),
});
export const registerReply = z.object({
  node_id: z.string(),
  heartbeat_interval: z.int(),
  credential: z.string(),
});

export const heartbeatRequest = z
  .object({ node_id: z.string().max(253).optional(), system_info: system.nullish() })
  .prefault({});
export const heartbeatReply = z.object({
  status: z.literal("ok"),
  node_id: z.string(),
  heartbeat_interval: z.int(),
});

/** A secret says where its hash is kept: `<prefix><namespace>.<name>.<random>`. */
export function newSecret(prefix: string, namespace: string, name: string): string {
  return `${prefix}${namespace}.${name}.${randomBytes(32).toString("base64url")}`;
}

export function addressOfSecret(
  prefix: string,
  secret: string,
): { namespace: string; name: string } | undefined {
  const parts = secret.startsWith(prefix)
    ? /^([-a-z0-9]{1,63})\.([-a-z0-9]{1,63})\.[-\w]{43}$/.exec(secret.slice(prefix.length))
    : null;
  return parts?.[1] && parts[2] ? { namespace: parts[1], name: parts[2] } : undefined;
}

export function hashOf(secret: string): string {
  return createHash("sha256").update(secret).digest("hex");
}

export function hasHash(secret: string, hash: string | undefined): boolean {
  const [actual, expected] = [Buffer.from(hashOf(secret)), Buffer.from(hash ?? "")];
  return actual.length === expected.length && timingSafeEqual(actual, expected);
}

/** A Kubernetes name from whatever a machine calls itself. Empty if nothing of it can be used. */
export function peerNameOf(nodeId: string): string {
  return nodeId
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, 56)
    .replace(/^-|-$/g, "");
}
