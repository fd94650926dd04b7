import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { z } from "zod";
import { CHART } from "./helm.ts";

export const ALERTS_FILE = join(CHART, "files/alerts.yaml");

const query = z.object({ expr: z.string() });
const rule = query.extend({ alert: z.string(), labels: z.object({ severity: z.string() }) });

export const alerts = z
  .object({ groups: z.array(z.object({ rules: z.array(rule) })) })
  .parse(parse(readFileSync(ALERTS_FILE, "utf8")))
  .groups.flatMap(({ rules }) => rules);

export const dashboardQueries = z
  .object({ panels: z.array(z.object({ targets: z.array(query).default([]) })) })
  .parse(JSON.parse(readFileSync(join(CHART, "generated/dashboard.json"), "utf8")))
  .panels.flatMap(({ targets }) => targets.map(({ expr }) => expr.replaceAll("$__rate_interval", "5m")));

/** What Prometheus and the ServiceMonitor add to every series. */
const TARGET_LABELS = ["job", "instance", "pod", "node"];

/** Each metric or label that an alert or a panel names, and that these scrapes do not have. */
export function unexported(scraped: string): string[] {
  const declared = new Set(
    [...scraped.matchAll(/^# TYPE (\w+) (\w+)/gm)].flatMap(([, name, type]) =>
      type === "histogram" ? [`${name}_bucket`, `${name}_count`, `${name}_sum`] : [name],
    ),
  );
  const missing = [...alerts.map(({ expr }) => expr), ...dashboardQueries].flatMap((expr) => {
    const metrics = [...expr.matchAll(/\b(?:tutti|process)_\w+/g)].map(([name]) => name);
    const samples = metrics.map((name) => scraped.match(new RegExp(`^${name}[{ ].*`, "m"))?.[0]);
    // A metric's labels show only once it has a sample.
    const labels = samples.includes(undefined) ? [] : labelsIn(expr);
    return [
      ...metrics.filter((name) => !declared.has(name)),
      ...labels
        .filter((label) => !new RegExp(`[{,]${label}=`).test(samples.join()))
        .map((label) => `${label} in ${expr}`),
    ];
  });
  return [...new Set(missing)];
}

function labelsIn(expr: string): string[] {
  const matched = expr.match(/\w+(?=(=~?|!=|!~)")/g) ?? [];
  const grouped = expr.match(/(?<=\b(by|on|group_left) \()[^)]+/g)?.flatMap((list) => list.split(", ")) ?? [];
  return [...matched, ...grouped].filter((label) => !TARGET_LABELS.includes(label));
}
