import { execFile } from "node:child_process";
import { readFile, statfs } from "node:fs/promises";
import { arch, cpus, hostname, platform, release, totalmem } from "node:os";
import { promisify } from "node:util";

const MAX_LISTED = 16;

/** What a joined peer reports of its machine. What cannot be read is left out. */
export async function describeMachine(): Promise<Record<string, unknown>> {
  return {
    hostname: hostname(),
    os: `${platform()} ${release()}`,
    arch: arch(),
    cpu: { model: cpus()[0]?.model, cores: cpus().length },
    memory_bytes: totalmem(),
    disks: await disks(),
    gpus: await gpus(),
  };
}

async function disks(): Promise<object[]> {
  const mounts = await readFile("/proc/mounts", "utf8").catch(() => "");
  const sizes = mountPoints(mounts).map(async (mount) => {
    const { bsize, blocks, bavail } = await statfs(mount);
    return { mount: mount.slice(0, 200), total_bytes: bsize * blocks, free_bytes: bsize * bavail };
  });
  return (await Promise.allSettled(sizes)).flatMap((size) =>
    size.status === "fulfilled" ? [size.value] : [],
  );
}

/** The root, and the first mount of each local block device. A network filesystem could hang. */
export function mountPoints(procMounts: string): string[] {
  const local = procMounts
    .split("\n")
    .map((line) => line.split(" "))
    .filter(([device = ""]) => /^\/dev\/(?!loop)/.test(device));
  const firsts = [...Map.groupBy(local, ([device]) => device).values()].map(
    (mounts) => mounts[0]?.[1] ?? "/",
  );
  const unescaped = firsts.map((mount) =>
    mount.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8))),
  );
  return [...new Set(["/", ...unescaped])].slice(0, MAX_LISTED);
}

async function gpus(): Promise<object[]> {
  const query = ["--query-gpu=name,memory.total", "--format=csv,noheader,nounits"];
  const { stdout } = await promisify(execFile)("nvidia-smi", query, { timeout: 10_000 }).catch(() => ({
    stdout: "",
  }));
  return parseGpus(stdout);
}

export function parseGpus(csv: string): object[] {
  return [...csv.matchAll(/^(.+), (\S+)\s*$/gm)]
    .slice(0, MAX_LISTED)
    .map(([, model, mib]) => ({ model, memory_mib: Number(mib) || undefined }));
}
