import { Counter, Gauge, type Registry } from "prom-client";
import type { Etcd } from "../../backends/etcd/client.ts";
import { LogAnchors } from "../../backends/etcd/log/anchors.ts";
import { AuditCursors } from "../../backends/etcd/log/audit-cursors.ts";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { LogStore } from "../../backends/jetstream/log/store.ts";
import { JobAudit } from "../../controllers/log/gpujob-audit.ts";
import { dependenciesOf, LogReconciler } from "../../controllers/log/reconciler.ts";
import { runController } from "../../controllers/runtime/loop.ts";
import type { Commit } from "../../core/log/commit.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { logs as logKind } from "../../crds/schemas/log.ts";
import { Audit } from "../../services/log/audit.ts";
import { Logs } from "../../services/log/logs.ts";
import type { Context, Feature } from "../feature.ts";

export interface LogFeature extends Feature {
  logs: Logs;
  audit: Audit;
}

export async function startLogs(context: Context, nats: Nats, etcd: Etcd): Promise<LogFeature> {
  const { kube, informers, config, registry } = context;
  let jobAudit: JobAudit | undefined;
  const store = new LogStore(nats, await context.signingSeed(), countCommits(registry));
  const objects = informers.of(logKind);
  const logs = new Logs(store, objects, kube);
  const audit = new Audit(logs, context.log, context.signal);
  const deps = { store, logs, anchors: new LogAnchors(etcd), dependents: objects.index(dependenciesOf) };
  const auditsJobs = config.controllers.enabled.includes("GpuJob");
  new Gauge({
    name: "tutti_audit_backlog",
    help: "Events that wait to be written to an audit log.",
    registers: [registry],
    collect(): void {
      this.set(audit.backlog + (jobAudit?.backlog ?? 0));
    },
  });
  informers.of(namespaces);
  if (auditsJobs) informers.of(gpuJobs);
  return {
    logs,
    audit,
    async lead(leadership) {
      jobAudit = auditsJobs ? new JobAudit(audit, new AuditCursors(etcd), leadership) : undefined;
      await Promise.all([runController(new LogReconciler(deps, leadership), leadership), jobAudit?.run()]);
      jobAudit = undefined;
    },
    stop: async () => store.close(),
  };
}

function countCommits(registry: Registry): (commit: Commit) => void {
  const counter = (unit: string, help: string): Counter =>
    new Counter({ name: `tutti_log_${unit}_total`, help, registers: [registry] });
  const commits = counter("commits", "Writes to NATS, each shared by the appends that waited for it.");
  const entries = counter("appended_entries", "Entries that this replica stored.");
  const bytes = counter("appended_bytes", "Bytes of data in those entries.");
  return (commit) => {
    commits.inc();
    entries.inc(commit.drafts.length);
    bytes.inc(commit.drafts.reduce((sum, draft) => sum + draft.bytes, 0));
  };
}
