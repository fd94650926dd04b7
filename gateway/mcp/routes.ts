import { z } from "zod";
import type { Cluster } from "../../backends/kube/credentials.ts";
import { KubeError } from "../../backends/kube/errors.ts";
import { Transport } from "../../backends/kube/transport.ts";
import type { KubernetesRequest, ToolContext } from "../../core/mcp/tool.ts";
import { GatewayError } from "../http/errors.ts";
import { RawReply } from "../http/replies.ts";
import { type Call, defineRoute, type Route } from "../http/route.ts";

/** A JSON-RPC batch runs all of its calls at once. */
const MAX_BATCH = 16;
const message = z.looseObject({});

export const routes: Route<Cluster>[] = [
  defineRoute({
    id: "mcp",
    method: "POST",
    path: "/mcp",
    summary:
      "The Model Context Protocol over Streamable HTTP. Each tool needs the rights of the routes behind it.",
    access: "authenticated",
    body: z.union([message, z.array(message).max(MAX_BATCH)]),
    limits: { callsPerSecond: 100 },
    produces: ["application/json", "text/event-stream"],
    async handle(call, cluster: Cluster): Promise<RawReply> {
      // Loaded only here, so that a cluster with no MCP clients does not hold it in memory.
      const [{ createMcpHandler }, { toNodeHandler }, { createMcpServer }] = await Promise.all([
        import("@modelcontextprotocol/server"),
        import("@modelcontextprotocol/node"),
        import("../../core/mcp/server.ts"),
      ]);
      const handler = createMcpHandler(() => createMcpServer(contextOf(call, cluster)), {
        maxSubscriptions: 0,
      });
      return new RawReply((request, response) =>
        toNodeHandler(handler)(request, response, call.body).finally(handler.close),
      );
    },
  }),
];

function contextOf(call: Call, cluster: Cluster): ToolContext {
  return {
    namespace: call.namespace,
    gateway: (request) => call.invoke(request),
    kubernetes: (request) => callKubernetes(call, cluster, request),
    explain(error): string {
      if (error instanceof KubeError) return error.message;
      const { code, message } = call.describe(error);
      return `${code}: ${message}`;
    },
  };
}

/** Passes the caller's own token on, so that RBAC, admission and the audit log all see the real author. */
async function callKubernetes(
  { caller, headers, signal }: Call,
  cluster: Cluster,
  request: KubernetesRequest,
): Promise<unknown> {
  const { authorization } = headers;
  if (caller.via !== "token" || !authorization) {
    throw new GatewayError(
      403,
      "this tool needs a Kubernetes credential of yours: call /mcp directly with a token, or run `tutti mcp`",
    );
  }
  const { ca, servername, rejectUnauthorized } = (await cluster.credentials()).tls;
  const tls = { ca, rejectUnauthorized, ...(servername && { servername }) };
  const transport = new Transport({
    ...cluster,
    credentials: async () => ({ tls, headers: { authorization } }),
  });
  return transport.json({ ...request, signal }).finally(() => transport.close());
}
