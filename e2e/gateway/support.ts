import { readFileSync } from "node:fs";
import { pino } from "pino";
import { Registry } from "prom-client";
import { Agent, type Dispatcher, request } from "undici";
import { listen } from "../../backends/net/listen.ts";
import { connect, type Tutti } from "../../client/sdk/index.ts";
import { Gateway } from "../../gateway/http/gateway.ts";
import { FrontProxy } from "../../gateway/http/identity/front-proxy.ts";
import type { Route } from "../../gateway/http/route.ts";
import { gatewaySettings } from "../../gateway/http/settings.ts";
import { type CertificateAuthority, createAuthority } from "../../sandbox/control-plane/pki.ts";
import { freePort, LOOPBACK } from "../../sandbox/process/ports.ts";
import { scratchDir } from "../support/scratch.ts";

export interface Reply {
  status: number;
  headers: Dispatcher.ResponseData["headers"];
  text: string;
}

export interface Fetch extends Partial<Pick<Dispatcher.RequestOptions, "method" | "body" | "headers">> {
  token?: string;
  tls?: { cert?: Buffer; key?: Buffer };
}

/** One HTTPS call on a connection of its own. */
export async function fetchFrom(
  url: string,
  ca: string,
  { token, tls, ...options }: Fetch = {},
): Promise<Reply> {
  const dispatcher = new Agent({ allowH2: false, connect: { ca, ...tls } });
  const headers = token ? { authorization: `Bearer ${token}`, ...options.headers } : options.headers;
  try {
    const reply = await request(url, { ...options, headers, dispatcher });
    return { status: reply.statusCode, headers: reply.headers, text: await reply.body.text() };
  } finally {
    await dispatcher.destroy();
  }
}

export interface LoneGateway {
  gateway: Gateway;
  registry: Registry;
  port: number;
  ca: string;
  frontProxyAuthority: CertificateAuthority;
  /** Users named here are refused everything; tokens named here are not valid. */
  revoked: Set<string>;
  fetch(path: string, options?: Fetch): Promise<Reply>;
  client(user: string): Promise<Tutti>;
  stop(): Promise<void>;
}

/**
 * The gateway's own machinery with no cluster behind it, for routes made to strain it. A token `token-of-x` is the
 * user x. What Kubernetes has to say about callers is tested in e2e/cluster/.
 */
export async function loneGateway(
  routes: Route<unknown>[],
  settings: object = {},
  prepare?: (gateway: Gateway) => void,
): Promise<LoneGateway> {
  const dir = scratchDir();
  const authority = await createAuthority(dir, "serving");
  const frontProxyAuthority = await createAuthority(dir, "front-proxy");
  const files = await authority.issue("gateway", { user: "gateway", hosts: [LOOPBACK] });
  const port = await freePort();
  const url = `https://${LOOPBACK}:${port}`;
  const revoked = new Set<string>();
  const registry = new Registry();
  const gateway = new Gateway({
    settings: gatewaySettings.parse({ reviewSeconds: 1, ...settings }),
    registry,
    log: pino({ level: "silent" }),
    address: () => ({ url, caBundle: authority.pem, version: "0" }),
    reviews: {
      identify: async (token) =>
        token.startsWith("token-of-") && !revoked.has(token) ? { username: token.slice(9) } : undefined,
      allows: async ({ username }) => !revoked.has(username),
    },
  });
  gateway.mount(routes, undefined);
  prepare?.(gateway);
  gateway.trust(
    new FrontProxy({
      "requestheader-client-ca-file": frontProxyAuthority.pem,
      "requestheader-allowed-names": '["front-proxy"]',
      "requestheader-username-headers": '["X-Remote-User"]',
      "requestheader-group-headers": '["X-Remote-Group"]',
    }),
  );
  const server = await gateway.ready();
  server.setSecureContext({
    cert: readFileSync(files.cert),
    key: readFileSync(files.key),
    ca: [frontProxyAuthority.pem],
  });
  const listener = await listen(server, { host: LOOPBACK, port }, "port");
  server.unref();
  return {
    gateway,
    registry,
    port,
    ca: authority.pem,
    frontProxyAuthority,
    revoked,
    fetch: (path, options) => fetchFrom(`${url}${path}`, authority.pem, options),
    client: (user) => connect({ gateway: url, token: `token-of-${user}`, ca: authority.pem }),
    stop(): Promise<void> {
      gateway.drain();
      // No test could outlast this grace, so a connection that holds up the close fails the test.
      return listener.close(3_600_000);
    },
  };
}
