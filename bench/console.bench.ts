// The fleet map at 1,024 nodes: what a poll costs, beside listing the Nodes from Kubernetes, and how long Chromium takes to draw.
import { gzipSync } from "node:zlib";
import { z } from "zod";
import { table } from "../client/cli/output.ts";
import { connect } from "../client/sdk/index.ts";
import { gpuJobs } from "../crds/schemas/gpujob.ts";
import { launchChromium, openTab } from "../e2e/console/browser.ts";
import { ownSandbox } from "../e2e/support/cluster.ts";
import { until } from "../e2e/support/eventually.ts";

const JOBS = 32;
const RUNS = 9;

const sandbox = await ownSandbox({
  fleet: "gb200:1024",
  backends: 0,
  settings: { controllers: { enabled: ["GpuJob"] } },
});
const { TUTTI_GATEWAY: gateway, TUTTI_TOKEN: token = "", TUTTI_CA: ca } = sandbox.env;
const ns = await sandbox.namespace();
const spec = {
  workers: 8,
  gpusPerWorker: 4,
  template: { spec: { containers: [{ name: "train", image: "example.com/train:1" }] } },
};
for (let index = 0; index < JOBS; index++)
  await ns.create(gpuJobs, { metadata: { name: `job-${index}` }, spec });
const allRun = async (): Promise<boolean> =>
  (await ns.list(gpuJobs)).every(({ status }) => status.phase === "Running");
await until("the jobs to run", allRun, { timeoutMs: 120_000 });

async function median(measure: () => Promise<number>): Promise<string> {
  const times: number[] = [];
  for (let run = 0; run < RUNS; run++) times.push(await measure());
  return `${times.sort((a, b) => a - b)[RUNS >> 1]?.toFixed(1)} ms`;
}

async function costOf(read: () => Promise<string>): Promise<string[]> {
  const time = await median(async () => {
    const start = performance.now();
    await read();
    return performance.now() - start;
  });
  const body = await read();
  return [time, ...[body, gzipSync(body)].map(({ length }) => `${(length / 1024).toFixed(1)} KiB`)];
}

const { transport } = await connect({ gateway, token, ca });
const listNodes = async (): Promise<string> =>
  JSON.stringify(await sandbox.kube.call(z.unknown(), { method: "GET", path: "/api/v1/nodes" }));
console.log(
  table(
    ["READ", "MEDIAN", "SIZE", "GZIPPED"],
    [
      [
        "the console's fleet",
        ...(await costOf(() => transport.text({ method: "GET", path: "/v1/console/fleet" }))),
      ],
      ["Kubernetes' Nodes", ...(await costOf(listNodes))],
    ],
  ),
);

const browser = await launchChromium();
const { page } = await openTab(browser, `${gateway}/console/`);
await page.getByLabel("bearer token").fill(token);
await page.keyboard.press("Enter");
await page.locator(".tray").nth(1023).waitFor();
const untilPainted = (action: string): Promise<string> =>
  median(() =>
    page.evaluate<number>(`new Promise((done) => setTimeout(() => {
      const start = performance.now();
      ${action};
      requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
    }, 200))`),
  );
console.log(
  table(
    ["UNTIL THE NEXT FRAME IS DRAWN", "MEDIAN"],
    [
      ["nothing changes", await untilPainted("")],
      [
        "another node is selected",
        await untilPainted('document.querySelector(".tray[aria-pressed=false]").click()'),
      ],
      [
        "every GPU changes colour",
        await untilPainted(
          'document.querySelector(".choice :is(:first-child, :last-child)[aria-pressed=false]").click()',
        ),
      ],
    ],
  ),
);
await Promise.all([browser.close(), transport.close(), sandbox.stop()]);
