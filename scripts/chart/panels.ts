export interface Panel {
  title: string;
  /** One of Grafana's unit ids. */
  unit?: string;
  stacked?: true;
  /** PromQL, by legend. */
  queries: Record<string, string>;
}

const rate = (series: string): string => `rate(${series}[$__rate_interval])`;
const rateBy = (label: string, series: string): Panel["queries"] => ({
  [`{{${label}}}`]: `sum by (${label}) (${rate(series)})`,
});
// Every replica reports the same view of the cluster, so replicas are not added up.
const viewBy = (label: string, series: string): Panel["queries"] => ({
  [`{{${label}}}`]: `sum by (${label}) (max without (instance, pod, node) (${series}))`,
});
const quantile = (share: number, histogram: string, label?: string): string =>
  `histogram_quantile(${share}, sum by (${label ? `le, ${label}` : "le"}) (${rate(`${histogram}_bucket`)}))`;
const p99By = (label: string, histogram: string): Panel["queries"] => ({
  [`{{${label}}}`]: quantile(0.99, histogram, label),
});

/** The figures along the top, each of which should be 0. */
export const TROUBLES: Record<string, string> = {
  "No leader": "1 - (max(tutti_leader) or vector(0))",
  "Backends down": "count(min by (backend) (tutti_backend_up) == 0) or vector(0)",
  "Tampered Logs": 'max(tutti_objects{kind="Log", reason="Tampered"}) or vector(0)',
  "Faulty GPUs": "count(tutti_gpu_healthy == 0) or vector(0)",
  "Weka mounts not ready": "count(tutti_weka_ready == 0) or vector(0)",
  "Agents down": 'count(up{job="tutti-agent"} == 0) or vector(0)',
};

/** The charts, by the title of their row. */
export const ROWS: Record<string, Panel[]> = {
  "Jobs and queues": [
    { title: "GPUs", stacked: true, queries: viewBy("state", "tutti_gpus") },
    { title: "Jobs", queries: viewBy("phase", 'tutti_gpujobs{phase!~"Succeeded|Failed"}') },
    {
      title: "Wait until first placement",
      unit: "s",
      queries: {
        median: quantile(0.5, "tutti_gpujob_admission_seconds"),
        p95: quantile(0.95, "tutti_gpujob_admission_seconds"),
      },
    },
    {
      title: "GPUs by queue, against its guarantee",
      queries: {
        "{{queue}} {{state}}": 'max by (queue, state) (tutti_queue_gpus{state=~"used|guaranteed"})',
      },
    },
    {
      title: "Pending jobs by queue",
      stacked: true,
      queries: viewBy("queue", 'tutti_queue_jobs{state="pending"}'),
    },
    {
      title: "Starts, interruptions and ends",
      unit: "ops",
      queries: rateBy("type", "tutti_gpujob_transitions_total"),
    },
  ],
  GPUs: [
    {
      title: "Utilisation of allocated GPUs",
      unit: "percentunit",
      queries: {
        "{{holder_namespace}}":
          "avg by (holder_namespace) (tutti_gpu_utilization_ratio * on (uuid) group_left (holder_namespace) " +
          "max by (uuid, holder_namespace) (tutti_gpu_allocated))",
      },
    },
    {
      title: "Memory in use",
      unit: "percentunit",
      queries: {
        "{{model}}":
          "sum by (model) (tutti_gpu_memory_used_bytes) / sum by (model) (tutti_gpu_memory_total_bytes)",
      },
    },
    {
      title: "Power",
      unit: "watt",
      stacked: true,
      queries: { "{{model}}": "sum by (model) (tutti_gpu_power_watts)" },
    },
    {
      title: "Hottest GPU",
      unit: "celsius",
      queries: { "{{model}}": "max by (model) (tutti_gpu_temperature_celsius)" },
    },
    { title: "Faults", stacked: true, queries: { "{{reason}}": "sum by (reason) (tutti_gpu_fault)" } },
    { title: "XIDs", unit: "ops", queries: rateBy("xid", "tutti_gpu_xid_errors_total") },
  ],
  "Logs, leases and peers": [
    {
      title: "Entries appended",
      unit: "ops",
      queries: { entries: `sum(${rate("tutti_log_appended_entries_total")})` },
    },
    {
      title: "Bytes appended",
      unit: "Bps",
      queries: { bytes: `sum(${rate("tutti_log_appended_bytes_total")})` },
    },
    { title: "Events waiting for the audit log", queries: { events: "sum(tutti_audit_backlog)" } },
    {
      title: "Leases",
      queries: {
        "grants a second": `sum(${rate("tutti_lease_grants_total")})`,
        waiters: "sum(tutti_lease_waiters)",
      },
    },
    {
      title: "Connected peers",
      stacked: true,
      queries: { "{{pod}}": "sum by (pod) (tutti_peer_connections)" },
    },
    { title: "Calls to peers", unit: "ops", queries: rateBy("result", "tutti_peer_calls_total") },
  ],
  "Gateway and admission": [
    {
      title: "Calls",
      unit: "reqps",
      stacked: true,
      queries: rateBy("status", "tutti_gateway_requests_total"),
    },
    { title: "Call time, p99", unit: "s", queries: p99By("route", "tutti_gateway_request_duration_seconds") },
    { title: "Admission time, p99", unit: "s", queries: p99By("kind", "tutti_webhook_duration_seconds") },
  ],
  Operator: [
    { title: "Reconciles", unit: "ops", stacked: true, queries: rateBy("result", "tutti_reconciles_total") },
    { title: "Reconcile time, p99", unit: "s", queries: p99By("kind", "tutti_reconcile_duration_seconds") },
    { title: "Waiting to be reconciled", queries: { "{{kind}}": "max by (kind) (tutti_workqueue_depth)" } },
    {
      title: "Scheduling pass, p99",
      unit: "s",
      queries: { pass: quantile(0.99, "tutti_scheduling_pass_duration_seconds") },
    },
    {
      title: "Memory",
      unit: "bytes",
      queries: { "{{pod}}": 'process_resident_memory_bytes{job="tutti-operator"}' },
    },
    {
      title: "CPU",
      unit: "percentunit",
      queries: { "{{pod}}": rate('process_cpu_seconds_total{job="tutti-operator"}') },
    },
  ],
};
