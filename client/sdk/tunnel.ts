import { isIP } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import { Client } from "undici-7";
import type { Endpoint } from "./endpoint.ts";

/** A TLS connection to the endpoint, through an HTTP proxy. */
export async function tunnel(
  { url, tls }: Endpoint,
  proxyUrl: string,
  timeoutMs: number,
): Promise<TLSSocket> {
  const { origin, username, password } = new URL(proxyUrl);
  const { hostname, port } = new URL(url);
  const path = `${hostname}:${port || 443}`;
  const login = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString("base64");
  const proxy = new Client(origin, { headersTimeout: timeoutMs });
  try {
    const headers = { host: path, ...(username && { "proxy-authorization": `Basic ${login}` }) };
    const { statusCode, socket } = await proxy.connect({ path, headers });
    if (statusCode !== 200) {
      socket.on("error", () => {}).destroy();
      throw new Error(`the proxy ${origin} answered ${statusCode}`);
    }
    const host = hostname.replace(/^\[|\]$/g, "");
    return connect({ socket, host, ...(!isIP(host) && { servername: host }), ...tls });
  } finally {
    await proxy.close();
  }
}
