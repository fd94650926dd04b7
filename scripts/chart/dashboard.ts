// Lays the panels out in Grafana's dashboard model.
import { type Panel, ROWS, TROUBLES } from "./panels.ts";

const GRID_WIDTH = 24;
const CHARTS_ACROSS = 3;
const CHART_HEIGHT = 8;
const TROUBLE_HEIGHT = 4;
const datasource = { type: "prometheus", uid: "$datasource" };

export function dashboard(): object {
  const panels = Object.entries(TROUBLES).map(trouble);
  let y = TROUBLE_HEIGHT;
  for (const [title, charts] of Object.entries(ROWS)) {
    panels.push({ type: "row", title, collapsed: false, gridPos: { x: 0, y, w: GRID_WIDTH, h: 1 } });
    panels.push(...charts.map((each, index) => chart(each, index, y + 1)));
    y += 1 + Math.ceil(charts.length / CHARTS_ACROSS) * CHART_HEIGHT;
  }
  return {
    uid: "tutti",
    title: "Tutti",
    tags: ["tutti"],
    schemaVersion: 39,
    graphTooltip: 1,
    refresh: "1m",
    time: { from: "now-6h", to: "now" },
    templating: {
      list: [{ name: "datasource", label: "Prometheus", type: "datasource", query: "prometheus" }],
    },
    panels: panels.map((panel, index) => ({ id: index + 1, ...panel })),
  };
}

function trouble([title, expr]: [string, string], index: number, all: unknown[]): object {
  const w = Math.floor(GRID_WIDTH / all.length);
  const steps = [
    { color: "green", value: null },
    { color: "red", value: 1 },
  ];
  return {
    type: "stat",
    title,
    datasource,
    gridPos: { x: index * w, y: 0, w, h: TROUBLE_HEIGHT },
    targets: [{ refId: "A", expr, instant: true }],
    fieldConfig: { defaults: { thresholds: { mode: "absolute", steps } }, overrides: [] },
  };
}

function chart({ title, unit = "short", stacked, queries }: Panel, index: number, top: number): object {
  const w = GRID_WIDTH / CHARTS_ACROSS;
  const y = top + Math.floor(index / CHARTS_ACROSS) * CHART_HEIGHT;
  const custom = stacked ? { stacking: { mode: "normal" }, fillOpacity: 40 } : {};
  return {
    type: "timeseries",
    title,
    datasource,
    gridPos: { x: (index % CHARTS_ACROSS) * w, y, w, h: CHART_HEIGHT },
    targets: Object.entries(queries).map(([legendFormat, expr], position) => ({
      refId: String.fromCharCode(65 + position),
      legendFormat,
      expr,
    })),
    fieldConfig: { defaults: { unit, min: 0, custom }, overrides: [] },
  };
}
