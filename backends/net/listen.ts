import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Server } from "node:https";
import type { Socket } from "node:net";
import { messageOf } from "../../core/lib/errors.ts";
import { pause } from "../clock/pause.ts";

const GRACE_MS = 10_000;
const SWEEP_MS = 50;

export interface Listener {
  /** Keeps answering, but asks each client to connect anew, which takes it to another replica. */
  discourage(): void;
  /** Stops listening, and waits a while for the calls in flight. */
  close(graceMs?: number): Promise<void>;
}

/** Opens a port. `setting` names the one to change if it is taken. */
export async function listen(
  server: Server,
  { host, port }: { host?: string | undefined; port: number },
  setting: string,
): Promise<Listener> {
  const open = new Set<Socket>();
  server.on("secureConnection", (socket) => open.add(socket.once("close", () => open.delete(socket))));
  const closeIdle = (): void => {
    server.closeIdleConnections();
    // In a burst the API server dials more than it uses, and to Node a connection with no call yet is not idle.
    for (const socket of open) if (socket.bytesRead === 0) socket.destroy();
  };
  // Room for every peer to come back at once.
  await once(server.listen({ host, port, backlog: 4096 }), "listening").catch((error: unknown) => {
    throw new Error(`cannot listen on ${setting} ${port}: ${messageOf(error)}`);
  });
  return {
    discourage(): void {
      server.prependListener("request", (_: IncomingMessage, response: ServerResponse) => {
        response.shouldKeepAlive = false;
      });
    },
    async close(graceMs = GRACE_MS): Promise<void> {
      const closed = new AbortController();
      server.close(() => closed.abort());
      const sweep = setInterval(closeIdle, SWEEP_MS);
      await pause(graceMs, closed.signal);
      clearInterval(sweep);
      server.closeAllConnections();
    },
  };
}
