import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parse, stringify } from "yaml";
import { tryRun } from "../../sandbox/process/run.ts";
import { findProgram } from "../../sandbox/tools/system.ts";
import { scratchDir } from "../support/scratch.ts";
import { CHART, render } from "./helm.ts";
import { ALERTS_FILE, alerts, dashboardQueries, unexported } from "./queries.ts";

async function promtool(args, content) {
  const file = join(scratchDir(), "input.yaml");
  writeFileSync(file, stringify(content, { aliasDuplicateObjects: false }));
  const { code, stdout, stderr } = await tryRun(await findProgram("promtool"), [...args, file]);
  assert.is(code, 0, stdout + stderr);
}

/** For each alert: the labels that it fires with, and each series' value in trouble and in health. `+n` is a counter. */
const CASES = {
  TuttiNoLeader: [{}, { 'tutti_leader{pod="a"}': [0, 0], 'tutti_leader{pod="b"}': [0, 1] }],
  TuttiReplicaDown: [{ job: "tutti-operator", pod: "a" }, { 'up{job="tutti-operator",pod="a"}': [0, 1] }],
  TuttiCacheStale: [{ kind: "Pod" }, { 'tutti_cache_healthy{kind="Pod"}': [0, 1] }],
  TuttiReconcileErrors: [
    { kind: "Log" },
    {
      'tutti_reconciles_total{kind="Log",result="error"}': ["+20", "+5"],
      'tutti_reconciles_total{kind="Log",result="ok"}': ["+100", "+100"],
    },
  ],
  TuttiWorkQueueBacklog: [{ kind: "GpuJob" }, { 'tutti_workqueue_depth{kind="GpuJob"}': [500, 20] }],
  TuttiCertificateExpiring: [{}, { tutti_certificate_expiry_timestamp_seconds: [6 * 86_400, 30 * 86_400] }],
  TuttiWebhookErrors: [
    { kind: "Log" },
    {
      'tutti_webhook_duration_seconds_count{kind="Log",result="error"}': ["+1", 7],
      'tutti_webhook_duration_seconds_count{kind="Log",result="denied"}': ["+9", "+9"],
    },
  ],
  TuttiGatewayErrors: [
    {},
    {
      'tutti_gateway_requests_total{status="503"}': ["+10", "+1"],
      'tutti_gateway_requests_total{status="403"}': ["+100", "+100"],
    },
  ],
  TuttiBackendDown: [
    { backend: "nats" },
    {
      'tutti_backend_up{backend="nats",pod="a"}': [0, 1],
      'tutti_backend_up{backend="nats",pod="b"}': [1, 1],
    },
  ],
  TuttiLogTampered: [{}, { 'tutti_objects{kind="Log",state="Stalled",reason="Tampered"}': [1, 0] }],
  TuttiObjectsStalled: [
    { kind: "Lease", reason: "Refused" },
    {
      'tutti_objects{kind="Lease",state="Stalled",reason="Refused"}': [1, 0],
      'tutti_objects{kind="GpuJob",state="Stalled",reason="Failed"}': [9, 9],
    },
  ],
  TuttiAuditBacklog: [{}, { tutti_audit_backlog: [3, 0] }],
  TuttiAgentDown: [{ job: "tutti-agent", node: "n" }, { 'up{job="tutti-agent",node="n"}': [0, 1] }],
  TuttiGpuFaulty: [
    { node: "n", gpu: "2", reason: "Xid" },
    { 'tutti_gpu_fault{node="n",gpu="2",reason="Xid"}': [1, 0] },
  ],
  TuttiDriverDown: [
    { node: "gpu" },
    {
      'tutti_agent_driver_up{node="gpu"}': [0, 1],
      'tutti_gpu_healthy{node="gpu",gpu="0"}': [1, 1],
      'tutti_agent_driver_up{node="cpu"}': [0, 0],
    },
  ],
  TuttiWekaNotReady: [{ filesystem: "data" }, { 'tutti_weka_ready{node="n",filesystem="data"}': [0, 1] }],
};

test("promtool accepts the rules as the chart renders them, and every query of the dashboard", async () => {
  const objects = await render({ prometheusRule: { enabled: true }, grafanaDashboard: { enabled: true } });
  const { spec } = objects.find(({ kind }) => kind === "PrometheusRule");
  assert.equal(spec, parse(readFileSync(ALERTS_FILE, "utf8")));
  const { data } = objects.find(({ metadata }) => metadata.name === "tutti-dashboard");
  assert.equal(
    JSON.parse(data["tutti.json"]),
    JSON.parse(readFileSync(join(CHART, "generated/dashboard.json"), "utf8")),
  );
  const rules = dashboardQueries.map((expr, index) => ({ record: `panel_${index}`, expr }));
  await promtool(["check", "rules", "--lint-fatal"], {
    groups: [...spec.groups, { name: "dashboard", rules }],
  });
});

test("each alert fires in trouble, and not in health", async () => {
  const tests = alerts.flatMap(({ alert, labels: severity }) =>
    [0, 1].map((healthy) => {
      const [labels, series] = CASES[alert];
      const firing = Object.entries({ ...labels, ...severity, alertname: alert }).map(
        ([key, value]) => `${key}="${value}"`,
      );
      return {
        name: `${alert} ${healthy ? "in health" : "in trouble"}`,
        interval: "1m",
        input_series: Object.entries(series).map(([name, { [healthy]: value }]) => ({
          series: name,
          values: typeof value === "string" ? `0${value}x40` : `${value}+0x40`,
        })),
        promql_expr_test: [
          {
            expr: `sum without (alertstate) (ALERTS{alertname="${alert}",alertstate="firing"})`,
            eval_time: "40m",
            exp_samples: healthy ? [] : [{ labels: `{${firing}}`, value: 1 }],
          },
        ],
      };
    }),
  );
  await promtool(["test", "rules"], { rule_files: [ALERTS_FILE], tests });
});

test("the manual has a line for each alert, and for no other", () => {
  const described = readFileSync("docs/cluster/monitoring.md", "utf8").match(/(?<=^\| `)Tutti\w+/gm);
  assert.equal(
    described,
    alerts.map(({ alert }) => alert),
  );
});

// e2e/kubelet/chart.test.ts gives it the real scrapes.
test("the check for exported metrics notices a missing metric and a renamed label", () => {
  const missing = unexported('# TYPE tutti_cache_healthy gauge\ntutti_cache_healthy{resource="Pod"} 1\n');
  assert.ok(missing.includes("tutti_leader") && !missing.includes("tutti_cache_healthy"));
  assert.ok(missing.some((line) => line.startsWith("kind in min by (kind) (tutti_cache_healthy)")));
});

test.run();
