import { z } from "zod";
import { GATEWAY_OBJECT_PATH, type GatewayAddress, gatewayAddress } from "../../core/http/api.ts";
import {
  type ApiServer,
  directly,
  type FindEndpoint,
  type Token,
  thisPod,
  throughApiServer,
} from "./endpoint.ts";
import { Transport } from "./transport.ts";

export interface ConnectOptions {
  /** The gateway's URL. Default: `TUTTI_GATEWAY`; in a pod, the address that the cluster gives. */
  gateway?: string | undefined;
  /** A bearer token, or a function that gives the current one. Default: `TUTTI_TOKEN`, else the pod's own. */
  token?: Token | undefined;
  /** The gateway's CA, as a file or as PEM. Default: `TUTTI_CA`. */
  ca?: string | undefined;
  /** Default: `TUTTI_NAMESPACE`, else the cluster's or the pod's, else `default`. */
  namespace?: string | undefined;
  /** An API server to call through when no gateway is named. */
  cluster?: ApiServer | undefined;
}

/** What each part of the SDK is built on. */
export interface Connection {
  transport: Transport;
  namespace: string;
}

/** Works out where to call. Nothing is sent until the first call. */
export function openConnection(options: ConnectOptions, env: NodeJS.ProcessEnv = process.env): Connection {
  const pod = thisPod(env);
  const {
    cluster,
    gateway = env.TUTTI_GATEWAY,
    token = env.TUTTI_TOKEN,
    ca = env.TUTTI_CA,
    namespace = env.TUTTI_NAMESPACE || (cluster ?? pod)?.namespace,
  } = options;
  return {
    transport: new Transport(finderOf({ cluster, gateway, token, ca }, pod)),
    namespace: namespace || "default",
  };
}

function finderOf(
  { cluster, gateway, token, ca }: ConnectOptions,
  pod: ReturnType<typeof thisPod>,
): FindEndpoint {
  if (gateway) {
    const credential = token || pod?.token;
    if (!credential) throw new Error("the gateway needs a token: set TUTTI_TOKEN");
    return directly(gateway, credential, ca);
  }
  if (cluster) return throughApiServer(token ? withToken(cluster, token) : cluster);
  if (pod) return discovered(pod, token || pod.token);
  throw new Error("no gateway to call: set TUTTI_GATEWAY, TUTTI_TOKEN and TUTTI_CA, or run in a pod");
}

/** The same API server as someone else. A client certificate would outrank the token, so it is left out. */
export function withToken(cluster: ApiServer, token: Token): ApiServer {
  const bearer = directly(cluster.server, token, undefined);
  return {
    ...cluster,
    async credentials() {
      const { cert: _cert, key: _key, ...tls } = (await cluster.credentials()).tls;
      return { tls, headers: (await bearer()).headers };
    },
  };
}

/** Asks the API server where the gateway is and whom to trust there, so that later calls need not pass through it. */
function discovered(pod: ApiServer, token: Token): FindEndpoint {
  let known: GatewayAddress | undefined;
  const ask = async (): Promise<GatewayAddress> => {
    const apiServer = new Transport(throughApiServer(pod, ""));
    try {
      const request = { method: "GET", path: GATEWAY_OBJECT_PATH, timeoutMs: 10_000 } as const;
      known = (await apiServer.json(z.object({ status: gatewayAddress }), request)).status;
      return known;
    } finally {
      await apiServer.close();
    }
  };
  return async () => {
    const asking = ask();
    // Once the address is known, a slow API server must not hold up a lease's renewal.
    if (known) asking.catch(() => {});
    const { url, caBundle } = known ?? (await asking);
    return directly(url, token, caBundle)();
  };
}
