import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { shellQuote } from "../process/shell.ts";

export const DEFAULT_DIR = ".sandbox";
export const STATE_FILE = "sandbox.json";
export const SUPERVISOR_LOG = "sandbox.log";

// Also keeps the folder's keys out of any repository that it lies in.
const MARKER = { name: ".gitignore", text: "# A Tutti sandbox. Each start replaces its files.\n*\n" };
const SERVERS =
  "etcd-\\d|nats-\\d|operator(-\\d+)?|fleet|kube-(etcd-0|apiserver|controller-manager|scheduler|volume-plugins)";
const OWN_FILE = new RegExp(
  `^(env|kubeconfig|kubectl-cache|pki|tutti-ca\\.crt|(${SERVERS})(\\.(log|conf|yaml|kubeconfig))?)$`,
);

/** Makes a folder the sandbox's, unless it holds someone else's files. */
export function claimFolder(dir: string): void {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const marker = join(dir, MARKER.name);
  if (existsSync(marker) && readFileSync(marker, "utf8") === MARKER.text) return;
  if (readdirSync(dir).length > 0) {
    throw new Error(`${dir} is not a sandbox's folder, and is not empty. Choose another --dir.`);
  }
  writeFileSync(marker, MARKER.text);
}

/** Removes what an earlier sandbox left in its folder, and nothing else. */
export function clearFolder(dir: string): void {
  for (const name of readdirSync(dir)) if (OWN_FILE.test(name)) rmSync(join(dir, name), { recursive: true });
}

/** Writes the file that a shell sources to reach the sandbox. A shell that has no kubectl gets the one given. */
export function writeEnvFile(dir: string, env: Record<string, string>, kubectl: string): void {
  const lines = Object.entries(env).map(([name, value]) => `export ${name}=${shellQuote(value)}\n`);
  lines.push(`command -v kubectl >/dev/null || export PATH="$PATH":${shellQuote(dirname(kubectl))}\n`);
  writeFileSync(join(dir, "env"), lines.join(""), { mode: 0o600 });
}
