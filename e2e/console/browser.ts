import { spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import axe from "axe-core";
import { type Browser, chromium, type Page } from "playwright-core";
import { programsNamed } from "../../sandbox/tools/find.ts";
import { findProgram } from "../../sandbox/tools/system.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { until } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const OTHER_NAMES = ["chromium-browser", "google-chrome"];

export async function findChromium(): Promise<string> {
  return OTHER_NAMES.flatMap((name) => programsNamed(name))[0] ?? findProgram("chromium");
}

export async function launchChromium(): Promise<Browser> {
  // It writes crash reports and a font cache outside its profile.
  const home = scratchDir();
  const env = { ...process.env, XDG_CONFIG_HOME: home, XDG_CACHE_HOME: home };
  return chromium.launch({ executablePath: await findChromium(), env });
}

export interface Tab {
  page: Page;
  /** Uncaught errors, and what the security policy blocked. */
  faults: string[];
  /** Every origin that was called. */
  origins: Set<string>;
}

/** Opens an address in a browser profile of its own. */
export async function openTab(browser: Browser, address: string): Promise<Tab> {
  // The sandbox's gateway issues its own certificate.
  const page = await browser.newPage({ ignoreHTTPSErrors: true, viewport: { width: 1440, height: 900 } });
  const tab: Tab = { page, faults: [], origins: new Set() };
  page.setDefaultTimeout(20_000);
  page.on("pageerror", (error) => tab.faults.push(error.message));
  page.on(
    "console",
    (said) => /Content.Security.Policy|Trusted/i.test(said.text()) && tab.faults.push(said.text()),
  );
  page.on("request", (request) => tab.origins.add(new URL(request.url()).origin));
  await page.goto(address);
  return tab;
}

/** What axe finds wrong with the page as it stands. */
export async function barriersOn(page: Page): Promise<string[]> {
  if (!(await page.evaluate("'axe' in window"))) await page.evaluate(axe.source);
  const { violations } = await page.evaluate<axe.AxeResults>("axe.run({ resultTypes: ['violations'] })");
  return violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`));
}

export interface RunningConsole {
  origin: string;
  /** In the order printed. */
  links: string[];
  stop(): void;
}

/** Runs `tutti console` with a kubeconfig and nothing else. */
export async function runConsole(kubeconfig: string): Promise<RunningConsole> {
  const args = [join(PACKAGE_ROOT, "client/cli/main.ts"), "console", "--no-open", "--port=0"];
  const env = { ...process.env, KUBECONFIG: kubeconfig, TUTTI_GATEWAY: undefined, TUTTI_TOKEN: undefined };
  const child = spawn(process.execPath, args, { env, stdio: ["ignore", "pipe", "inherit"] });
  const stop = (): void => void child.kill();
  process.once("exit", stop);
  const links: string[] = [];
  createInterface(child.stdout).on("line", (line) => line.startsWith("http") && links.push(line));
  const { origin } = new URL(await until("the console's link", async () => links[0]));
  return { origin, links, stop };
}
