// The report as one HTML file, with no script and nothing to fetch.
import type { Outcome } from "./outcome.ts";
import type { Simulation } from "./simulate.ts";
import { describeSkipped, headlineOf, POLICY_NAMES, type ReportTable, spanOf, tablesOf } from "./tables.ts";

const POLICIES = ["baseline", "tutti"] as const;
const PLOT = { left: 64, top: 12, width: 760, height: 180 };

const STYLE = `
:root { color-scheme: light dark; --tutti: light-dark(#1769c2, #6db3ff); --baseline: light-dark(#c2570c, #f5a35c) }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 880px; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.05rem; margin: 2rem 0 0.25rem }
table { border-collapse: collapse; margin: 1.5rem 0; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.8rem; text-align: right; border-bottom: 1px solid #8884 }
:is(th, td):first-child { text-align: left; padding-left: 0 }
svg { width: 100%; font-size: 12px }
text { fill: currentColor }
line { stroke: #8884 }
polyline { fill: none; stroke: currentColor; stroke-width: 1.5 }
rect { fill: currentColor }
.tutti { color: var(--tutti) }
.baseline { color: var(--baseline) }
polyline.baseline { stroke-dasharray: 4 2 }`;

export function pageOf(simulation: Simulation, title: string): string {
  const [summary, ...waits] = tablesOf(simulation).map(tableOf);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>${escaped(title)}</title>
<style>${STYLE}</style>
<h1>${escaped(title)}</h1>
<p>${headlineOf(simulation)}, replayed in virtual time.</p>
${describeSkipped(simulation)
  .map((line) => `<p>${escaped(line)}</p>`)
  .join("\n")}
${summary}
${timelineChart(simulation, "GPUs in use", "busyGpus")}
${timelineChart(simulation, "GPUs waited for", "waitingGpus")}
${sizeChart(simulation)}
${waits.join("\n")}
</html>
`;
}

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

function tableOf({ headings, rows }: ReportTable): string {
  const row = (cells: string[], tag: string): string =>
    `<tr>${cells.map((cell) => `<${tag}>${escaped(cell)}</${tag}>`).join("")}</tr>`;
  return `<table>${row(headings, "th")}${rows.map((cells) => row(cells, "td")).join("")}</table>`;
}

// Both take a share of their axis.
const xOf = (share: number): string => (PLOT.left + share * PLOT.width).toFixed(1);
const yOf = (share: number): string => (PLOT.top + (1 - share) * PLOT.height).toFixed(1);
const QUARTERS = [0, 0.25, 0.5, 0.75, 1];

function chart(title: string, yLabelOf: (share: number) => string, marks: string[]): string {
  const grid = QUARTERS.map(
    (share) =>
      `<line x1="${xOf(0)}" x2="${xOf(1)}" y1="${yOf(share)}" y2="${yOf(share)}"/>` +
      `<text x="${PLOT.left - 6}" y="${yOf(share)}" dy="4" text-anchor="end">${yLabelOf(share)}</text>`,
  );
  const legend = POLICIES.toReversed().map(
    (policy) => `<span class="${policy}">■</span> ${POLICY_NAMES[policy]}`,
  );
  return `<h2>${title}</h2><div>${legend.join(" &nbsp; ")}</div>
<svg viewBox="0 0 860 220" role="img" aria-label="${title}">${[...grid, ...marks].join("")}</svg>`;
}

function xLabel(share: number, text: string): string {
  return `<text x="${xOf(share)}" y="${yOf(0)}" dy="18" text-anchor="middle">${text}</text>`;
}

function timelineChart(
  simulation: Simulation,
  title: string,
  series: Exclude<keyof Outcome["timeline"], "stepSeconds">,
): string {
  const outcomes = POLICIES.map((policy) => simulation[policy]);
  const seconds = Math.max(1, ...outcomes.map(({ makespanSeconds }) => makespanSeconds));
  const most = Math.max(simulation.gpus, ...outcomes.flatMap(({ timeline }) => timeline[series]));
  const lines = POLICIES.map((policy) => {
    const { timeline } = simulation[policy];
    const points = timeline[series].map(
      (gpus, step) => `${xOf(((step + 0.5) * timeline.stepSeconds) / seconds)},${yOf(gpus / most)}`,
    );
    return `<polyline class="${policy}" points="${points.join(" ")}"/>`;
  });
  const times = QUARTERS.map((share) => xLabel(share, spanOf(share * seconds)));
  return chart(title, (share) => String(Math.round(share * most)), [...lines, ...times]);
}

function sizeChart(simulation: Simulation): string {
  const sizes = simulation.tutti.waitBySize;
  const most = Math.max(
    1,
    ...POLICIES.flatMap((policy) => simulation[policy].waitBySize.map((size) => size.meanSeconds)),
  );
  const width = 0.3 / sizes.length;
  const middleOf = (index: number): number => (index + 0.5) / sizes.length;
  const bars = POLICIES.flatMap((policy, side) =>
    simulation[policy].waitBySize.map(({ meanSeconds }, index) => {
      const place = `x="${xOf(middleOf(index) - side * width)}" y="${yOf(meanSeconds / most)}"`;
      const size = `width="${(width * PLOT.width - 2).toFixed(1)}" height="${((meanSeconds / most) * PLOT.height).toFixed(1)}"`;
      return `<rect class="${policy}" ${place} ${size}><title>${spanOf(meanSeconds)}</title></rect>`;
    }),
  );
  const labels = sizes.map(({ gpus }, index) => xLabel(middleOf(index), gpus));
  return chart("Mean wait by the job's GPUs", (share) => spanOf(share * most), [...bars, ...labels]);
}
