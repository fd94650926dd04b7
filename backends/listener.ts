import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Server } from "node:https";
import { messageOf } from "../core/errors.ts";
import { pause } from "./pause.ts";

const GRACE_MS = 10_000;
const SWEEP_MS = 50;

export interface Listener {
  /** Keeps answering, but asks each client to connect anew, which takes it to another replica. */
  discourage(): void;
  /** Stops listening, and waits a while for the calls in flight. */
  close(): Promise<void>;
}

/** Opens a port. `setting` names the one to change if it is taken. */
export async function listen(
  server: Server,
  { host, port }: { host?: string | undefined; port: number },
  setting: string,
): Promise<Listener> {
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
    async close(): Promise<void> {
      const closed = new AbortController();
      server.close(() => closed.abort());
      const sweep = setInterval(() => server.closeIdleConnections(), SWEEP_MS);
      await pause(GRACE_MS, closed.signal);
      clearInterval(sweep);
      server.closeAllConnections();
    },
  };
}
