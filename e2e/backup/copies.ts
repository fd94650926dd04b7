// The steps of docs/cluster/backup.md, with folders for volumes.
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { connect, type Tutti } from "../../client/sdk/index.ts";
import { run } from "../../sandbox/process/run.ts";
import { type Server, startAll } from "../../sandbox/process/server.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { TestCluster } from "../support/cluster.ts";

export type Site = Sandbox & TestCluster;

export const FIXTURES = join(import.meta.dirname, "fixtures");
export const TEAM = "team";
export const ADDRESS = "ucxl://alice:architect@shop:design/notes.md";
const VOLUMES = ["nats-0", "etcd-0"];

/** What a client knew when a fixture was made. */
export const witness = z.object({
  verifierKey: z.string(),
  checkpoint: z.string(),
  entries: z.number(),
  token: z.string(),
});

export function clientOf({ gatewayUrls, env }: Site): Promise<Tutti> {
  return connect({ gateway: gatewayUrls[0], token: env.TUTTI_TOKEN, ca: env.TUTTI_CA, namespace: TEAM });
}

function partsOf({ tutti }: Site): Record<"operators" | "backends", Server[]> {
  const backends = [...(tutti.nats?.servers ?? []), ...(tutti.etcd?.servers ?? [])];
  return { operators: tutti.operators.map(({ server }) => server), backends };
}

async function backupCommand(site: Site, verb: string, folder: string): Promise<string> {
  const { code, stdout, stderr } = await site.cli(["backup", verb, join(folder, "objects.json")]);
  if (code !== 0) throw new Error(stdout + stderr);
  return stdout;
}

/** A volume snapshot is the disk at one instant, which is what a paused server's folder is. */
export async function backUp(site: Site, folder: string): Promise<void> {
  const { operators, backends } = partsOf(site);
  await mkdir(folder, { recursive: true });
  await Promise.all(operators.map((server) => server.stop()));
  await backupCommand(site, "save", folder);
  for (const server of backends) server.pause();
  const flags = ["--sparse", "--exclude=*.tmp", "--owner=0", "--group=0", "--numeric-owner"];
  await run("tar", ["-czf", join(folder, "volumes.tar.gz"), ...flags, "-C", site.dir, ...VOLUMES]);
  for (const server of backends) server.resume();
  await startAll(operators);
}

/** Returns what `tutti backup restore` printed. `meanwhile` runs while Tutti is uninstalled. */
export async function restoreFrom(
  site: Site,
  folder: string,
  meanwhile: () => Promise<unknown>,
): Promise<string> {
  const { operators, backends } = partsOf(site);
  await Promise.all(operators.map((server) => server.stop()));
  await Promise.all(backends.map((server) => server.kill()));
  const hooks = [
    "validatingwebhookconfigurations,mutatingwebhookconfigurations",
    "--field-selector=metadata.name=tutti",
  ];
  const installed = await site.kubectl.run(["get", ...hooks, "--output=json"]);
  await site.kubectl.run(["delete", ...hooks]);
  await meanwhile();

  for (const volume of VOLUMES) await rm(join(site.dir, volume), { recursive: true });
  await run("tar", ["-xzf", join(folder, "volumes.tar.gz"), "-C", site.dir]);
  const printed = await backupCommand(site, "restore", folder);
  await site.kubectl.run(["create", "--filename=-"], { input: installed });
  await startAll([...backends, ...operators]);
  return printed;
}
