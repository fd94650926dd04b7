import { globSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { run, tryRun } from "../process/run.ts";

export interface DebianPackages {
  names: string[];
  /** Without the packages that they depend on. */
  alone?: boolean | undefined;
}

const DEADLINE_MS = 15 * 60_000;

/**
 * Unpacks Debian packages into `root`, with those of their dependencies that the machine lacks. It needs no root, runs
 * none of their scripts, and writes only there and in `scratch`.
 */
export async function unpackPackages(packages: DebianPackages, root: string, scratch: string): Promise<void> {
  const archives = join(scratch, "archives");
  await mkdir(join(archives, "partial"), { recursive: true });
  const config = join(scratch, "apt.conf");
  await writeFile(config, privateConfig(scratch));
  const options = { cwd: archives, env: { LC_ALL: "C" }, timeoutMs: DEADLINE_MS };
  const flags = [`--config-file=${config}`, "--quiet=2"];
  const verb = packages.alone
    ? ["download"]
    : ["install", "--download-only", "--reinstall", "--no-install-recommends"];
  const download = [...flags, ...verb, ...packages.names];

  // The machine's lists may be missing or old. New ones are fetched beside the download, and go with it.
  if ((await tryRun("apt-get", download, options)).code !== 0) {
    await mkdir(join(scratch, "lists", "partial"), { recursive: true });
    const lists = `--option=Dir::State::lists=${join(scratch, "lists")}`;
    // A source that is down matters only if the download then fails.
    const update = await tryRun("apt-get", [lists, ...flags, "update"], options);
    const { code, stderr } = await tryRun("apt-get", [lists, ...download], options);
    if (code !== 0) throw new Error(firstComplaints(update.stderr, stderr));
  }
  // The C library has to match the machine's loader.
  for (const file of globSync("*.deb", { cwd: archives }).filter((name) => !name.startsWith("libc6_")))
    await run("dpkg-deb", ["--extract", file, root], options);
}

function privateConfig(scratch: string): string {
  // The machine's hooks would refresh its own catalogues.
  return `#clear APT::Update;
#clear Acquire::IndexTargets::deb::DEP-11;
Acquire::Languages "none";
Acquire::Retries "1";
Debug::NoLocking "true";
Dir::Cache "${scratch}";
Dir::Cache::archives "archives";
Dir::Log "${scratch}";
Dir::State::extended_states "${scratch}/extended_states";
`;
}

function firstComplaints(...outputs: string[]): string {
  const complaints = outputs.map((text) => /^(?:E: |W: (?=Failed))(.*)/m.exec(text)?.[1]);
  return complaints.filter(Boolean).join("; ") || "apt-get failed";
}
