import type { StreamInfo } from "@nats-io/jetstream";
import { z } from "zod";
import type { ContentStore } from "../../backends/jetstream/ucxl/store.ts";
import { enveloped, UCXI } from "../../core/ucxl/api.ts";
import { GatewayError } from "../http/errors.ts";
import { defineRoute, type Route } from "../http/route.ts";
import { succeed } from "./replies.ts";

const replica = z.object({ name: z.string(), leader: z.boolean(), healthy: z.boolean(), lag: z.int() });

const status = z.object({
  status: z.enum(["healthy", "degraded"]).describe("Degraded while a replica is away or behind."),
  namespace: z.string(),
  bytes: z.int(),
  quota_bytes: z.int(),
  last_write: z.string().optional(),
  replicas: z.array(replica).describe("None until something is stored."),
});

export const routes: Route<{ store: ContentStore }>[] = [
  defineRoute({
    id: "getContentHealth",
    method: "GET",
    path: `${UCXI}/health`,
    summary: "Whether this replica can reach the content store",
    access: "anonymous",
    reply: enveloped(z.object({ status: z.literal("healthy"), uptime_seconds: z.int() })),
    handle(call, { store }: { store: ContentStore }) {
      if (!store.connected)
        throw new GatewayError(503, "NATS is unavailable", { code: "STORAGE_UNAVAILABLE" });
      return succeed(call, { status: "healthy", uptime_seconds: Math.floor(process.uptime()) });
    },
  }),
  defineRoute({
    id: "getContentStatus",
    method: "GET",
    path: `${UCXI}/status`,
    summary: "How much content the namespace has, and the health of its replicas",
    access: { verb: "get", resource: "contents" },
    reply: enveloped(status),
    async handle(call, { store }: { store: ContentStore }) {
      const info = await store.info(call.namespace);
      const replicas = info ? replicasOf(info) : [];
      const sound = replicas.filter(({ healthy }) => healthy).length >= (info?.config.num_replicas ?? 0);
      return succeed<z.infer<typeof status>>(call, {
        status: sound ? "healthy" : "degraded",
        namespace: call.namespace,
        bytes: info?.state.bytes ?? 0,
        quota_bytes: store.quotaBytes,
        last_write: info?.state.messages ? info.state.last_ts : undefined,
        replicas,
      });
    },
  }),
];

function replicasOf({ cluster }: StreamInfo): z.infer<typeof replica>[] {
  const leader = cluster ? cluster.leader : "nats";
  const followers = (cluster?.replicas ?? []).map(({ name, current, offline, lag = 0 }) => ({
    name,
    leader: false,
    healthy: current && !offline,
    lag,
  }));
  return leader ? [{ name: leader, leader: true, healthy: true, lag: 0 }, ...followers] : followers;
}
