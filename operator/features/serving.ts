import type { Server } from "node:https";
import { z } from "zod";
import { pause } from "../../backends/clock/pause.ts";
import { KubeClient } from "../../backends/kube/client.ts";
import { PodSchema } from "../../backends/kube/pod-schema.ts";
import { Reviewer, userInfo } from "../../backends/kube/reviewer.ts";
import { listen } from "../../backends/net/listen.ts";
import { clientAnchors } from "../../backends/net/tls.ts";
import type { GatewayAddress } from "../../core/http/api.ts";
import { resource } from "../../crds/kubernetes/builtin.ts";
import { stringMap } from "../../crds/kubernetes/resource.ts";
import { Gateway } from "../../gateway/http/gateway.ts";
import { FRONT_PROXY_CONFIG_MAP, FrontProxy } from "../../gateway/http/identity/front-proxy.ts";
import { routes as mcpRoutes } from "../../gateway/mcp/routes.ts";
import manifest from "../../package.json" with { type: "json" };
import type { Authorizer } from "../../webhooks/framework/review.ts";
import { Webhooks } from "../../webhooks/framework/server.ts";
import { startCertificates, watchOne } from "../certificates/start.ts";
import type { CertificateWatcher } from "../certificates/watcher.ts";
import type { Context, Feature } from "../feature.ts";
import type { ServingConfig } from "../serving-settings.ts";

/** What features plug their routes and checks into. */
export interface Serving {
  gateway: Gateway;
  webhooks: Webhooks;
  reviewer: Reviewer;
  podSchema: PodSchema;
  certificates: CertificateWatcher;
  /** Where pods reach the gateway, and the CA to trust there. */
  address(): GatewayAddress;
  /** Opens the ports. Call it after every other feature is made, so that it is also the first to stop. */
  start(): Promise<Feature>;
}

const configMaps = resource(
  { apiVersion: "v1", kind: "ConfigMap", plural: "configmaps", namespaced: true },
  { data: stringMap.default({}) },
);
const selfReview = z.object({ status: z.object({ userInfo }) });

/** The gateway and the webhooks, which every replica serves with one certificate. */
export async function prepareServing(context: Context, config: ServingConfig): Promise<Serving> {
  const { namespace, registry, log } = context;
  // A connection of its own, so that a review never waits behind a thousand pods, nor they behind reviews.
  const kube = await KubeClient.connect();
  const reviewer = new Reviewer(kube, config.gateway.reviewSeconds * 1000);
  const certificates = startCertificates(context, config);
  const url = config.gateway.url ?? `https://${config.service.name}.${namespace}.svc`;
  const address = (): GatewayAddress => ({
    url,
    caBundle: certificates.current?.ca ?? "",
    version: manifest.version,
  });
  const gateway = new Gateway({
    settings: config.gateway,
    reviews: reviewer,
    registry,
    log,
    address,
  });
  const webhooks = new Webhooks({ authorizer: authorizerOf(kube, reviewer), registry, log });

  gateway.mount(mcpRoutes, kube.transport.cluster);
  const podSchema = new PodSchema(kube);
  // Ahead of the first admission, which asks again if this fails.
  podSchema.load().catch(() => {});

  async function start(): Promise<Feature> {
    const servers = { gateway: await gateway.ready(), webhooks: await webhooks.ready() };
    const whyNotReady = secure(context, config, { gateway, certificates, servers });
    const listeners = [
      await listen(servers.gateway, config.gateway, "gateway.port"),
      await listen(servers.webhooks, config.webhooks, "webhooks.port"),
    ];
    async function stop(): Promise<void> {
      // Calls keep coming until every node has heard that this replica is going.
      for (const listener of listeners) listener.discourage();
      await pause(config.service.drainSeconds * 1000);
      gateway.drain();
      await Promise.all(listeners.map((listener) => listener.close()));
      await kube.close();
    }
    return { whyNotReady, stop };
  }
  return { gateway, webhooks, reviewer, podSchema, certificates, address, start };
}

/** Keeps the servers' TLS current. Returns what says why they cannot serve yet. */
function secure(
  context: Context,
  config: ServingConfig,
  deps: Pick<Serving, "gateway" | "certificates"> & { servers: Record<"gateway" | "webhooks", Server> },
): () => string | undefined {
  const { gateway, certificates, servers } = deps;
  let frontProxy: FrontProxy | undefined;
  const apply = (): void => {
    if (!certificates.current) return;
    const { cert, key } = certificates.current;
    servers.webhooks.setSecureContext({ cert, key });
    servers.gateway.setSecureContext({ cert, key, ca: clientAnchors(frontProxy?.ca ?? "") });
    gateway.trust(frontProxy);
  };
  certificates.on("change", apply);
  apply();
  const published = config.gateway.aggregatedApi
    ? watchOne(context, configMaps, FRONT_PROXY_CONFIG_MAP)
    : undefined;
  published?.subscribe((_key, configMap) => {
    frontProxy = configMap?.data["requestheader-client-ca-file"] ? new FrontProxy(configMap.data) : undefined;
    if (!frontProxy)
      context.log.warn("the API server has no front proxy CA, so the aggregated API cannot work");
    apply();
  });
  return () =>
    published?.synced === false
      ? `has not yet read the ConfigMap ${FRONT_PROXY_CONFIG_MAP.name}`
      : certificates.whyNotReady();
}

function authorizerOf(kube: KubeClient, reviewer: Reviewer): () => Promise<Authorizer> {
  let known: Promise<Authorizer> | undefined;
  const ask = async (): Promise<Authorizer> => {
    const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
    const { status } = await kube.call(selfReview, { method: "POST", path, body: {}, deadlineMs: 5000 });
    return {
      operator: status.userInfo.username,
      allows: (user, permission) => reviewer.allows(user, permission),
    };
  };
  const authorizer = (): Promise<Authorizer> => {
    known ??= ask().catch((error: unknown) => {
      known = undefined;
      throw error;
    });
    return known;
  };
  // Ahead of the first admission, which asks again if this fails.
  authorizer().catch(() => {});
  return authorizer;
}
