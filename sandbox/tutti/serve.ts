import { writeFile } from "node:fs/promises";
import { isIPv4 } from "node:net";
import { networkInterfaces } from "node:os";
import { join } from "node:path";
import { z } from "zod";
import type { KubeClient } from "../../backends/kube/client.ts";
import { LOOPBACK } from "../process/ports.ts";
import { killAll, startAll } from "../process/server.ts";
import { until } from "../wait.ts";
import { startBalancer } from "./balancer.ts";
import { GATEWAY_API, gatewayManifests, webhookManifests } from "./callbacks.ts";
import type { Installer } from "./installer.ts";
import type { Operator } from "./operator.ts";

interface Surroundings {
  kube: KubeClient;
  installer: Installer;
  processes: AsyncDisposableStack;
  /** This machine, as the API server sees it. */
  host: string;
  dir: string;
}

const gatewayDescription = z.object({ status: z.object({ url: z.string(), caBundle: z.string() }) });

/** The API server's own address if that is one of this machine's, else loopback. */
export function defaultCallbackHost(kube: KubeClient): string {
  const { hostname } = new URL(kube.transport.cluster.server);
  const addresses = Object.values(networkInterfaces()).flat();
  return addresses.some((each) => each?.address === hostname) ? hostname : LOOPBACK;
}

/** Starts the replicas, and has the API server call their webhooks and gateway. Returns how a client dials the gateway. */
export async function serve(
  operators: Operator[],
  surroundings: Surroundings,
): Promise<Record<string, string>> {
  const { kube, installer, processes, host, dir } = surroundings;
  if (operators.length === 0) return {};
  const balance = async (what: keyof Operator["ports"]): Promise<number> => {
    const backends = operators.map(({ server, ports }) => ({ server, port: ports[what] }));
    const balancer = await startBalancer(isIPv4(host) ? host : LOOPBACK, backends);
    processes.defer(balancer.close);
    return balancer.port;
  };

  await installer.create(...webhookManifests(`https://${host}:${await balance("webhooks")}`));
  const servers = operators.map(({ server }) => server);
  processes.defer(() => killAll(servers));
  await startAll(servers);

  // Only now, or the API server would find it down, and be slow to try again.
  await installer.create(...gatewayManifests(host, await balance("gateway")));
  const path = `/apis/${GATEWAY_API.group}/${GATEWAY_API.version}/tuttigateways/main`;
  const { status } = await until(`the API server to reach the gateway at ${host}`, () =>
    kube.call(gatewayDescription, { method: "GET", path }),
  );
  const caFile = join(dir, "tutti-ca.crt");
  await writeFile(caFile, status.caBundle);
  return { TUTTI_GATEWAY: status.url, TUTTI_CA: caFile };
}
