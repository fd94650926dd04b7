import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";

export const LOOPBACK = "127.0.0.1";

// Below the range that the kernel gives to outgoing connections, which could take the port of a restarting server.
const FIRST_PORT = 12_000;
const LAST_PORT = 30_000;
const ATTEMPTS = 200;

/**
 * A free TCP port on loopback. The UDP port of the same number stays bound until this process ends, which tells every
 * other sandbox that the port is taken, even while its server is down.
 */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(FIRST_PORT, LAST_PORT);
    const claim = createSocket("udp4");
    try {
      await once(claim.bind(port, LOOPBACK), "listening");
      const probe = createServer().listen(port, LOOPBACK);
      await once(probe, "listening");
      await once(probe.close(), "close");
      claim.unref();
      return port;
    } catch {
      claim.close();
    }
  }
  throw new Error(`Found no free port on ${LOOPBACK} between ${FIRST_PORT} and ${LAST_PORT}`);
}
