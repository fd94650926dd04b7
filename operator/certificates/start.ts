import { Gauge } from "prom-client";
import { Informer } from "../../backends/kube/informer.ts";
import { AGGREGATED_GROUP } from "../../core/http/api.ts";
import { parseDuration } from "../../core/lib/duration.ts";
import { secrets } from "../../crds/kubernetes/builtin.ts";
import type { KubeObject, ObjectRef, Resource } from "../../crds/kubernetes/resource.ts";
import type { Context } from "../feature.ts";
import type { ServingConfig } from "../serving-settings.ts";
import { fromFiles } from "./files.ts";
import { apiServices, mutatingWebhooks, selfIssued, validatingWebhooks } from "./self-issued.ts";
import { CertificateWatcher } from "./watcher.ts";

type Surroundings = Pick<Context, "kube" | "namespace" | "registry" | "log" | "signal">;

const WEBHOOK_CONFIGURATION = { name: "tutti" };
const API_SERVICE = { name: `v1.${AGGREGATED_GROUP}` };
const FILE_POLL_MS = 5000;
const RENEWAL_POLL_MS = 60_000;

/** Starts to keep a serving certificate at hand: Tutti's own, or the one in the configured files. */
export function startCertificates(context: Surroundings, config: ServingConfig): CertificateWatcher {
  const { kube, namespace, log, signal } = context;
  const { files, secretName, extraHosts, validity } = config.certificates;
  const watcher = new CertificateWatcher();
  new Gauge({
    name: "tutti_certificate_expiry_timestamp_seconds",
    help: "When the certificate of the gateway and the webhooks expires. 0 while there is none.",
    registers: [context.registry],
    collect(): void {
      this.set((watcher.expiry?.getTime() ?? 0) / 1000);
    },
  });
  if (files) {
    void watcher.run(fromFiles(files), { everyMs: FILE_POLL_MS, log, signal });
    return watcher;
  }

  const secret = { namespace, name: secretName };
  const secretCache = watchOne(context, secrets, secret);
  const targets = [
    watchOne(context, validatingWebhooks, WEBHOOK_CONFIGURATION),
    watchOne(context, mutatingWebhooks, WEBHOOK_CONFIGURATION),
    ...(config.gateway.aggregatedApi ? [watchOne(context, apiServices, API_SERVICE)] : []),
  ];
  const caches = [secretCache, ...targets];
  for (const cache of caches) cache.subscribe(() => watcher.refresh());
  const service = `${config.service.name}.${namespace}`;
  const hosts = [`${service}.svc`, `${service}.svc.cluster.local`, service, ...extraHosts];
  const validityMs = parseDuration(validity);
  const source = selfIssued({ kube, secret, secretCache, targets, hosts, validityMs });
  const everyMs = Math.min(RENEWAL_POLL_MS, validityMs / 20);
  void Promise.all(caches.map((cache) => cache.whenSynced())).then(() =>
    watcher.run(source, { everyMs, log, signal }),
  );
  return watcher;
}

/** Watches by name, which RBAC can allow for that one object. */
export function watchOne<T extends KubeObject>(
  { kube, log, signal }: Surroundings,
  resource: Resource<T>,
  { namespace, name }: ObjectRef,
): Informer<T> {
  const informer = new Informer(kube, resource, { log, namespace, fieldSelector: `metadata.name=${name}` });
  void informer.run(signal);
  return informer;
}
