import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { Registry } from "prom-client";
import { messageOf } from "../core/lib/errors.ts";
import type { Config } from "./config.ts";

interface Probed {
  registry: Registry;
  /** Empty when the replica is ready. */
  obstacles(): string[];
}

/** Serves `/healthz`, `/readyz` and `/metrics` over plain HTTP. */
export async function serveProbes({ host, port }: Config["probes"], probed: Probed): Promise<Server> {
  const server = createServer((request, response) => {
    answer(request.url?.split("?")[0], probed)
      .catch((error: unknown): [number, string] => [500, messageOf(error)])
      .then(([status, body]) =>
        response.writeHead(status, { "content-type": probed.registry.contentType }).end(body),
      )
      .catch(() => response.destroy());
  });
  await once(server.listen({ host, port }), "listening").catch((error: unknown) => {
    throw new Error(`cannot listen on probes.port ${port}: ${messageOf(error)}`);
  });
  return server;
}

async function answer(path: string | undefined, { registry, obstacles }: Probed): Promise<[number, string]> {
  if (path === "/metrics") return [200, await registry.metrics()];
  if (path !== "/healthz" && path !== "/readyz") return [404, "try /healthz, /readyz or /metrics\n"];
  const problems = path === "/readyz" ? obstacles() : [];
  return problems.length === 0 ? [200, "ok\n"] : [503, `${problems.join("\n")}\n`];
}
