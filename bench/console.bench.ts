// The fleet map at 1,024 nodes and at a tenth: what a poll costs, beside listing the Nodes from Kubernetes, and how long Chromium takes to draw.

import { gzipSync } from "node:zlib";
import type { Page } from "playwright-core";
import { z } from "zod";
import { table } from "../client/cli/output.ts";
import { connect } from "../client/sdk/index.ts";
import { gpuJobs } from "../crds/schemas/gpujob.ts";
import { launchChromium, openTab } from "../e2e/console/browser.ts";
import { ownSandbox, type TestCluster } from "../e2e/support/cluster.ts";
import { until } from "../e2e/support/eventually.ts";
import { residentMib } from "./replica.ts";
import { medianMs } from "./timing.ts";

type Figures = Record<string, number>;

const RUNS = 9;
const WORKERS = 8;
const CLICKS = {
  "No click": "",
  "Another node is selected": 'document.querySelector(".tray[aria-pressed=false]").click()',
  "Every GPU changes colour":
    'document.querySelector(".choice :is(:first-child, :last-child)[aria-pressed=false]").click()',
};

async function fillAQuarter(cluster: TestCluster, nodes: number): Promise<void> {
  const ns = await cluster.namespace();
  const containers = [{ name: "train", image: "example.com/train:1" }];
  const spec = { workers: WORKERS, gpusPerWorker: 4, template: { spec: { containers } } };
  for (let index = 0; index < Math.round(nodes / 4 / WORKERS); index++)
    await ns.create(gpuJobs, { metadata: { name: `job-${index}` }, spec });
  const allRun = async (): Promise<boolean> =>
    (await ns.list(gpuJobs)).every(({ status }) => status.phase === "Running");
  await until("the jobs to run", allRun, { timeoutMs: 120_000 });
}

async function costOf(name: string, read: () => Promise<string>): Promise<Figures> {
  const body = await read();
  return {
    [`${name}, ms`]: await medianMs(read, RUNS),
    [`${name}, KiB`]: body.length / 1024,
    [`${name}, KiB gzipped`]: gzipSync(body).length / 1024,
  };
}

async function untilPainted(page: Page, click: string): Promise<number> {
  const script = `new Promise((done) => setTimeout(() => {
    const start = performance.now();
    ${click};
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
  }, 200))`;
  const times: number[] = [];
  for (let run = 0; run < RUNS; run++) times.push(await page.evaluate<number>(script));
  return times.sort((a, b) => a - b)[RUNS >> 1] ?? Number.NaN;
}

async function drawing(gateway: string, token: string, nodes: number): Promise<Figures> {
  const browser = await launchChromium();
  const { page } = await openTab(browser, `${gateway}/console/`);
  await page.getByLabel("bearer token").fill(token);
  await page.keyboard.press("Enter");
  await page
    .locator(".tray")
    .nth(nodes - 1)
    .waitFor();
  const figures: Figures = {};
  for (const [name, click] of Object.entries(CLICKS))
    figures[`${name}, ms`] = await untilPainted(page, click);
  await page.requestGC();
  const { usedSize } = await (await page.context().newCDPSession(page)).send("Runtime.getHeapUsage");
  await browser.close();
  return { ...figures, "The page's heap, MiB": usedSize / 2 ** 20 };
}

async function measure(nodes: number): Promise<Figures> {
  const settings = { controllers: { enabled: ["GpuJob"] } };
  const sandbox = await ownSandbox({ fleet: `gb200:${nodes}`, backends: 0, settings });
  await fillAQuarter(sandbox, nodes);
  const { TUTTI_GATEWAY: gateway = "", TUTTI_TOKEN: token = "", TUTTI_CA: ca } = sandbox.env;
  const { transport } = await connect({ gateway, token, ca });
  const figures = {
    ...(await costOf("The console's fleet", () =>
      transport.text({ method: "GET", path: "/v1/console/fleet" }),
    )),
    ...(await costOf("Kubernetes' Nodes", async () =>
      JSON.stringify(await sandbox.kube.call(z.unknown(), { method: "GET", path: "/api/v1/nodes" })),
    )),
    ...(await drawing(gateway, token, nodes)),
  };
  const resident = await residentMib({ probeUrl: sandbox.probeUrls[0] ?? "" });
  await Promise.all([transport.close(), sandbox.stop()]);

  return { ...figures, "The operator, resident MiB": resident };
}

const tenth = await measure(102);
const rows = Object.entries(await measure(1024)).map(([name, whole]) => {
  const small = tenth[name] ?? Number.NaN;
  return [name, small.toFixed(1), whole.toFixed(1), `${(whole / small).toFixed(1)}×`];
});
console.log(table(["FIGURE", "102 NODES", "1,024 NODES", "RATIO"], rows));
