import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { freePort, LOOPBACK } from "../process/ports.ts";
import type { Server } from "../process/server.ts";

export interface Backend {
  server: Server;
  port: number;
}

export interface Balancer {
  port: number;
  close(): void;
}

/** Does a Service's job for the API server, which cannot reach one here: each connection goes to a replica that is up. */
export async function startBalancer(host: string, backends: Backend[]): Promise<Balancer> {
  const open = new Map<Socket, Server>();
  let turn = 0;
  const listener = createServer({ noDelay: true }, (client) => {
    const serving = backends.filter(({ server }) => server.serving);
    const backend = serving[turn++ % serving.length];
    if (!backend) return void client.destroy();
    const upstream = connect({ host: LOOPBACK, port: backend.port, noDelay: true });
    open.set(client, backend.server);
    client.on("close", () => open.delete(client) && upstream.destroy());
    for (const socket of [client, upstream]) socket.on("error", () => client.destroy());
    client.pipe(upstream).pipe(client);
  });
  for (const { server } of backends) {
    // The API server would keep sending to a paused replica, on the connections that it holds.
    server.events.on("pause", () => {
      for (const [client, owner] of open) if (owner === server) client.destroy();
    });
  }
  const port = await freePort();
  await once(listener.listen(port, host), "listening");
  return {
    port,
    close() {
      listener.close();
      for (const client of open.keys()) client.destroy();
    },
  };
}
