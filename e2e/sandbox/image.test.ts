// The console as the container image serves it, with a collector, and with no kind but GpuJob.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { bundle } from "../../scripts/bundle.ts";
import { launchChromium, openTab } from "../console/browser.ts";
import { ownSandbox } from "../support/cluster.ts";
import { until } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const reports = [];
const collector = createServer(async (request, response) => {
  if (request.method === "POST") reports.push(JSON.parse(await text(request)));
  response.writeHead(202, { "access-control-allow-origin": "*", "access-control-allow-headers": "*" }).end();
});
await once(collector.listen(0, "127.0.0.1"), "listening");
const collectorUrl = `http://127.0.0.1:${collector.address().port}/collect`;

const [{ operator }, browser] = await Promise.all([bundle(scratchDir()), launchChromium()]);
const settings = { controllers: { enabled: ["GpuJob"] }, console: { collectorUrl } };
const sandbox = await ownSandbox({ entry: [operator], backends: 0, settings });
const { page } = await openTab(browser, `${sandbox.gatewayUrls[0]}/console/#/jobs?search=classified`);
await page.getByLabel("bearer token").fill(sandbox.env.TUTTI_TOKEN);
await page.keyboard.press("Enter");

test.after(async () => {
  collector.close().closeAllConnections();
  await Promise.all([browser.close(), sandbox.stop()]);
});

test("a shared link survives signing in, and only what is served has a section", async () => {
  await page.getByText("No job matches").waitFor();
  assert.equal(await page.getByRole("navigation").getByRole("link").allInnerTexts(), ["Fleet", "Jobs"]);
});

test("errors and web vitals reach the collector, with no token and nothing of the address but the section", async () => {
  const reported = (kind) => reports.flatMap((report) => report[kind] ?? []);
  await until("web vitals", async () => reported("measurements").some(({ type }) => type === "web-vitals"));
  await page.evaluate('setTimeout(() => { throw new Error("a test"); })');
  await until("the error", async () => reported("exceptions").some(({ value }) => value.includes("a test")));
  assert.match(reports[0].meta.page.url, /\/console\/#\/jobs$/);
  for (const secret of ["classified", sandbox.env.TUTTI_TOKEN])
    assert.not.match(JSON.stringify(reports), secret);
});

test("the browser refuses markup, and other hosts", async () => {
  assert.match(
    await page.evaluate('try { document.body.innerHTML = "<b>"; } catch (error) { error.message }'),
    "TrustedHTML",
  );
  const policy = await page.evaluate(
    'fetch(".").then(({ headers }) => headers.get("content-security-policy"))',
  );
  assert.match(
    policy,
    `default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self' ${new URL(collectorUrl).origin};`,
  );
});

test("a page that was left open over an upgrade asks to be reloaded", async () => {
  await page.route(/overview$/, (route) =>
    route.fulfill({ json: { username: "admin", version: "99.0.0", namespaces: { gpujobs: [] } } }),
  );
  await page.getByRole("link", { name: "Fleet" }).click();
  await page.getByText("Tutti is now at 99.0.0").waitFor();
  await page.getByText("No node has GPUs").or(page.getByRole("toolbar")).waitFor();
});

test("when the gateway goes, the page says that it is out of date", async () => {
  await sandbox.tutti.operators[0].server.stop();
  await page.getByText("This is out of date").first().waitFor();
});

test.run();
