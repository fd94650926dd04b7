// The gateway's routes about itself, and the discovery documents of its aggregated API.
import { z } from "zod";
import {
  AGGREGATED_GROUP,
  AGGREGATED_ROOT,
  GATEWAY_OBJECT_PATH,
  type GatewayAddress,
  type GatewayStatus,
  gatewayAddress,
  gatewayStatus,
  type Identity,
  identity,
} from "../../core/http/api.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { defineRoute, type Route } from "./route.ts";

/** Rejects, saying why, when a backend does not answer. It must have a deadline. */
export type Probe = () => Promise<unknown>;

export interface About {
  backends: Map<string, Probe>;
  address(): GatewayAddress;
  openApi(): object;
}

const groupVersion = `${AGGREGATED_GROUP}/v1`;
const version = { groupVersion, version: "v1" };
const group = { name: AGGREGATED_GROUP, versions: [version], preferredVersion: version };
const kind = "TuttiGateway";
const resources = [
  { name: "tuttigateways", singularName: "tuttigateway", namespaced: false, kind, verbs: ["get"] },
  {
    name: "tuttigateways/proxy",
    singularName: "",
    namespaced: false,
    kind,
    verbs: ["get", "create", "update", "patch", "delete"],
  },
];

function discovery(documentKind: string, path: string, fields: object): Route<unknown> {
  return defineRoute({
    id: `get${documentKind}`,
    method: "GET",
    path,
    summary: `The ${documentKind} by which Kubernetes discovers the aggregated API`,
    access: "authenticated",
    reply: z.looseObject({ apiVersion: z.string(), kind: z.string() }),
    handle: () => ({ apiVersion: "v1", kind: documentKind, ...fields }),
  });
}

async function statusOf({ address, backends }: About): Promise<GatewayStatus> {
  const probed = [...backends].map(([name, probe]) =>
    probe().then(
      () => [name, { ok: true, message: "" }],
      (error: unknown) => [name, { ok: false, message: messageOf(error) }],
    ),
  );
  return { version: address().version, backends: Object.fromEntries(await Promise.all(probed)) };
}

export const routes: Route<About>[] = [
  defineRoute({
    id: "getHealth",
    method: "GET",
    path: "/healthz",
    summary: "Whether this replica answers",
    access: "anonymous",
    reply: z.object({ status: z.literal("ok") }),
    handle: () => ({ status: "ok" }),
  }),
  defineRoute({
    id: "getOpenApi",
    method: "GET",
    path: "/openapi.json",
    summary: "Every route that this installation serves",
    access: "authenticated",
    reply: z.looseObject({ openapi: z.string() }),
    handle: (_call, about: About) => about.openApi(),
  }),
  defineRoute({
    id: "whoAmI",
    method: "GET",
    path: "/v1/whoami",
    summary: "Who the gateway takes the caller to be",
    access: "authenticated",
    reply: identity,
    handle: ({ caller: { username, groups = [], via } }): Identity => ({ username, groups, via }),
  }),
  defineRoute({
    id: "getStatus",
    method: "GET",
    path: "/v1/status",
    summary: "Tutti's version, and whether this replica can reach each backend",
    access: "authenticated",
    limits: { callsPerSecond: 10 },
    reply: gatewayStatus,
    handle: (_call, about: About) => statusOf(about),
  }),
  defineRoute({
    id: "getGateway",
    method: "GET",
    path: GATEWAY_OBJECT_PATH,
    summary: "How to reach the gateway directly",
    access: "authenticated",
    reply: z.looseObject({ status: gatewayAddress }),
    handle: (_call, about: About) => ({
      apiVersion: groupVersion,
      kind,
      metadata: { name: "main" },
      status: about.address(),
    }),
  }),
  discovery("APIGroupList", "/apis", { groups: [group] }),
  discovery("APIGroup", `/apis/${AGGREGATED_GROUP}`, group),
  discovery("APIResourceList", AGGREGATED_ROOT, { groupVersion, resources }),
];
