import { readdirSync, statSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";

export interface Socket {
  name: string;
  path: string;
  /** Tells it from an earlier socket of the same name. */
  madeAt: number;
}

const TIMEOUT_MS = 1000;
const MAX_SOCKETS = 256;

/** The sockets in a folder, the newest first. A folder that cannot be read has none. */
export function socketsIn(folder: string): Socket[] {
  try {
    const sockets = readdirSync(folder).flatMap((name) => {
      const path = join(folder, name);
      const stats = statSync(path, { throwIfNoEntry: false });
      return stats?.isSocket() ? [{ name, path, madeAt: stats.mtimeMs }] : [];
    });
    return sockets.sort((a, b) => b.madeAt - a.madeAt).slice(0, MAX_SOCKETS);
  } catch {
    return [];
  }
}

/** Leaves out those that a dead process left behind. */
export async function listening(sockets: Socket[]): Promise<Socket[]> {
  const isLive = await Promise.all(sockets.map(({ path }) => isListening(path)));
  return sockets.filter((_, position) => isLive[position]);
}

function isListening(path: string): Promise<boolean> {
  const socket = connect({ path, timeout: TIMEOUT_MS });
  return new Promise<boolean>((resolve) => {
    socket.on("connect", () => resolve(true));
    // EAGAIN is a listener whose backlog is full.
    socket.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "EAGAIN"));
    socket.on("timeout", () => resolve(false));
  }).finally(() => socket.destroy());
}
