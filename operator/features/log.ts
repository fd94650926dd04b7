import { AuditCursors } from "../../backends/etcd/audit-cursors.ts";
import type { Etcd } from "../../backends/etcd/client.ts";
import { LogAnchors } from "../../backends/etcd/log-anchors.ts";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { Audit } from "../../backends/jetstream/log/audit.ts";
import { Logs } from "../../backends/jetstream/log/logs.ts";
import { LogStore } from "../../backends/jetstream/log/store.ts";
import { loadSigningSeed } from "../../backends/kube/signing-key.ts";
import { JobAudit } from "../../controllers/log/job-audit.ts";
import { dependenciesOf, LogReconciler } from "../../controllers/log/reconciler.ts";
import { runController } from "../../controllers/runtime/loop.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { logs as logKind } from "../../crds/schemas/log.ts";
import type { Context, Feature } from "../feature.ts";

export interface LogFeature extends Feature {
  logs: Logs;
  audit: Audit;
}

export async function startLogs(context: Context, nats: Nats, etcd: Etcd): Promise<LogFeature> {
  const { kube, informers, config } = context;
  const store = new LogStore(nats, await loadSigningSeed(kube, context.namespace));
  const objects = informers.of(logKind);
  const logs = new Logs(store, objects, kube);
  const audit = new Audit(logs, context.log, context.signal);
  const parts = { store, logs, anchors: new LogAnchors(etcd), dependents: objects.index(dependenciesOf) };
  const auditsJobs = config.controllers.enabled.includes("GpuJob");
  informers.of(namespaces);
  if (auditsJobs) informers.of(gpuJobs);
  return {
    logs,
    audit,
    async lead(leadership) {
      await Promise.all([
        runController(new LogReconciler(parts, leadership), leadership),
        auditsJobs && new JobAudit(audit, new AuditCursors(etcd), leadership).run(),
      ]);
    },
    stop: async () => store.close(),
  };
}
