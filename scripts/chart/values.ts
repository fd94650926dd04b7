// The shape of charts/tutti/values.yaml. Helm checks values against it after merging in the defaults.
import { z } from "zod";

const text = z.string();
const strings = z.record(text, text).optional();
/** One of Kubernetes' own structures, which the API server checks. */
const structure = z.record(text, z.unknown());
const secretName = text.regex(/^([a-z0-9]([-a-z0-9.]*[a-z0-9])?)?$/);
const quantity = z.union([z.number(), text.regex(/^[0-9.]+([mkMGTPE]|[KMGTPE]i|e[0-9]+)?$/)]);
const quantities = z.record(text, quantity).optional();

const image = z.strictObject({
  repository: text.min(1),
  // `--set image.tag=7` gives a number.
  tag: z.union([text, z.int()]),
  digest: text.regex(/^(sha256:[0-9a-f]{64})?$/),
  pullPolicy: z.enum(["Always", "IfNotPresent", "Never"]),
});

// Setting a value to null removes it, so whatever someone may want to be rid of is optional.
const pod = {
  resources: z.strictObject({ requests: quantities, limits: quantities }).optional(),
  podAnnotations: strings,
  podLabels: strings,
  priorityClassName: text,
  nodeSelector: strings,
  tolerations: z.array(structure).optional(),
  affinity: structure.optional(),
};
const podSecurityContext = structure.optional();
const extraEnv = z.array(
  z.strictObject({ name: text, value: text.optional(), valueFrom: structure.optional() }),
);

function backend(schemes: string, moreSecrets: z.ZodRawShape = {}): z.ZodType {
  return z.strictObject({
    ...pod,
    enabled: z.boolean(),
    replicas: z.literal([1, 3]),
    storage: z.strictObject({ size: quantity, className: text }),
    image,
    podSecurityContext,
    external: z.strictObject({
      urls: z.array(text.regex(new RegExp(`^(${schemes})://[^@]+$`))),
      user: text,
      passwordSecret: secretName,
      caSecret: secretName,
      clientCertificateSecret: secretName,
      ...moreSecrets,
    }),
  });
}

export const values = z.strictObject({
  image,
  imagePullSecrets: z.array(z.strictObject({ name: text })),
  crds: z.strictObject({ enabled: z.boolean() }),
  rbac: z.strictObject({ aggregate: z.boolean() }),
  // The generator puts the operator's own schema here.
  config: structure,
  operator: z.strictObject({ ...pod, replicas: z.int().min(0), extraEnv, podSecurityContext }),
  externalService: z.strictObject({
    enabled: z.boolean(),
    type: z.enum(["NodePort", "LoadBalancer"]),
    annotations: strings,
  }),
  apiService: z.strictObject({ enabled: z.boolean() }),
  certManager: z.strictObject({
    enabled: z.boolean(),
    issuerRef: z.strictObject({ name: text, kind: text, group: text }).partial(),
  }),
  agent: z.strictObject({
    ...pod,
    enabled: z.boolean(),
    devicePlugin: z.literal(["auto", true, false]),
    kubeletDir: text.regex(/^\//),
    injection: z.enum(["auto", "cdi", "env"]),
    ignoreXids: z.array(z.int().min(0).max(9999)),
    runtimeClassName: text,
    extraEnv,
  }),
  nats: backend("nats|tls", { tokenSecret: secretName, credsSecret: secretName }),
  etcd: backend("http|https"),
  llmApiKeySecret: secretName,
  licenseAuthorities: z.array(
    z.strictObject({
      name: text.min(1),
      url: text.regex(/^https?:\/\//),
      clusterId: text.min(1),
      licenseSecret: secretName.min(1),
      caSecret: secretName.optional(),
      namespaces: z.array(text),
    }),
  ),
  networkPolicy: z.strictObject({ enabled: z.boolean(), metricsFrom: z.array(structure).optional() }),
  serviceMonitor: z.strictObject({
    enabled: z.boolean(),
    interval: text.regex(/^([0-9]+(ms|s|m|h))+$/),
    labels: strings,
  }),
  prometheusRule: z.strictObject({ enabled: z.boolean(), labels: strings }),
  grafanaDashboard: z.strictObject({ enabled: z.boolean(), labels: strings }),
  // Helm hands this to every chart that another one depends on.
  global: structure.optional(),
});
