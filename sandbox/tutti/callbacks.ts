// The objects that make the API server call the operator: webhooks and the aggregated API.
import { isIPv4 } from "node:net";
import { LOOPBACK } from "../process/ports.ts";
import type { TypedManifest } from "./installer.ts";
import { grant, OPERATOR_ACCOUNT, readYaml } from "./manifests.ts";

export const GATEWAY_API = { group: "gateway.tutti.dev", version: "v1" };
const SERVICE = { namespace: OPERATOR_ACCOUNT.namespace, name: "tutti" };

type Webhooks = Record<"validating" | "mutating", { path: string; webhook: object }[]>;

/** The chart's webhooks, called at `url`. The operator adds its CA to them. */
export function webhookManifests(url: string): TypedManifest[] {
  const { validating, mutating } = readYaml<Webhooks>("charts/tutti/files/webhooks.yaml");
  return Object.entries({
    ValidatingWebhookConfiguration: validating,
    MutatingWebhookConfiguration: mutating,
  })
    .filter(([, entries]) => entries.length > 0)
    .map(([kind, entries]) => ({
      apiVersion: "admissionregistration.k8s.io/v1",
      kind,
      metadata: { name: "tutti" },
      webhooks: entries.map(({ path, webhook }) => ({ ...webhook, clientConfig: { url: url + path } })),
    }));
}

/** The gateway as an aggregated API, which every user may reach. */
export function gatewayManifests(host: string, port: number): TypedManifest[] {
  const { group, version } = GATEWAY_API;
  const rules = [
    { apiGroups: [group], resources: ["tuttigateways"], verbs: ["get"] },
    {
      apiGroups: [group],
      resources: ["tuttigateways/proxy"],
      verbs: ["get", "create", "update", "patch", "delete"],
    },
  ];
  return [
    ...grant({ name: "tutti-gateway-user" }, rules, { kind: "Group", name: "system:authenticated" }),
    ...serviceManifests(host, port),
    {
      apiVersion: "apiregistration.k8s.io/v1",
      kind: "APIService",
      metadata: { name: `${version}.${group}` },
      spec: {
        group,
        version,
        groupPriorityMinimum: 1000,
        versionPriority: 15,
        service: { ...SERVICE, port },
      },
    },
  ];
}

/** An endpoint may be neither loopback nor a name; an ExternalName fails where the API server dials endpoints. */
function serviceManifests(host: string, port: number): TypedManifest[] {
  const service = { apiVersion: "v1", kind: "Service", metadata: SERVICE };
  if (host === LOOPBACK || !isIPv4(host))
    return [{ ...service, spec: { type: "ExternalName", externalName: host } }];
  const ports = [{ name: "gateway", port }];
  return [
    { ...service, spec: { ports } },
    {
      apiVersion: "discovery.k8s.io/v1",
      kind: "EndpointSlice",
      metadata: { ...SERVICE, labels: { "kubernetes.io/service-name": SERVICE.name } },
      addressType: "IPv4",
      endpoints: [{ addresses: [host], conditions: { ready: true } }],
      ports,
    },
  ];
}
