import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { Registry } from "prom-client";
import type { Config } from "./config.ts";

/** Serves /metrics, /healthz and /readyz. */
export async function serveHttp(config: Config, metrics: Registry, isReady: () => boolean): Promise<void> {
  const answer = async (path: string | undefined, response: ServerResponse): Promise<void> => {
    if (path === "/metrics") {
      response.setHeader("content-type", metrics.contentType).end(await metrics.metrics());
    } else if (path === "/readyz" && !isReady()) response.writeHead(503).end("starting\n");
    else if (path === "/readyz" || path === "/healthz") response.end("ok\n");
    else response.writeHead(404).end("not found\n");
  };
  const server = createServer({ requestTimeout: 10_000 }, (request, response) => {
    answer(request.url?.split("?")[0], response).catch(() => response.destroy());
  });
  server.maxConnections = 64;
  await once(server.listen(config.port, config.address || undefined), "listening");
}
