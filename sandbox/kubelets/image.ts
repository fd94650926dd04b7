import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { chmod, cp, mkdir, mkdtemp, readFile, rm, stat, symlink, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { run, tryRun } from "../process/run.ts";
import { cached, cachePath } from "../tools/cache.ts";
import { findProgram } from "../tools/system.ts";

/** By path in the image: a file or folder of the host, or the content of a file. */
type ImageFiles = Record<string, string | { content: string | Uint8Array; mode?: number }>;

export interface ImageSpec {
  /** With its tag, as a pod names it. */
  name: string;
  /** Busybox and its commands in /bin, this Node as /usr/local/bin/node, or both. */
  base: ("busybox" | "node")[];
  files?: ImageFiles;
  user?: string;
  entrypoint?: string[];
  command?: string[];
  env?: Record<string, string>;
  workingDir?: string;
}

interface Layer {
  file: string;
  digest: string;
}

export const BUSYBOX_IMAGE = "sandbox.tutti.dev/busybox:1";
export const BUSYBOX_SPEC: ImageSpec = {
  name: BUSYBOX_IMAGE,
  base: ["busybox"],
  command: ["sleep", "2147483647"],
};

/** Writes an image into `dir` in the form of `docker save`, without Docker, and returns the file's path. */
export async function buildImage(spec: ImageSpec, dir: string): Promise<string> {
  const scratch = await mkdtemp(join(dir, "image-"));
  try {
    const layers = await Promise.all(spec.base.map(baseLayer));
    if (spec.files) {
      const file = join(scratch, "files.tar");
      await stage(spec.files, join(scratch, "root"));
      await archive(join(scratch, "root"), file);
      layers.push({ file, digest: await sha256(file) });
    }
    const names = layers.map(({ digest }) => `${digest}.tar`);
    for (const { file, digest } of layers) await symlink(file, join(scratch, `${digest}.tar`));
    const manifest = [{ Config: "config.json", RepoTags: [spec.name], Layers: names }];
    await writeFile(join(scratch, "manifest.json"), JSON.stringify(manifest));
    await writeFile(join(scratch, "config.json"), JSON.stringify(imageConfig(spec, layers)));
    const output = join(dir, `image-${randomUUID()}.tar`);
    await run("tar", ["-chf", output, "-C", scratch, "manifest.json", "config.json", ...names]);
    return output;
  } finally {
    await rm(scratch, { recursive: true });
  }
}

function imageConfig(spec: ImageSpec, layers: Layer[]): object {
  const env = { PATH: "/usr/local/bin:/usr/bin:/bin", ...spec.env };
  return {
    os: "linux",
    architecture: process.arch === "x64" ? "amd64" : process.arch,
    config: {
      User: spec.user,
      Entrypoint: spec.entrypoint,
      Cmd: spec.command,
      WorkingDir: spec.workingDir,
      Env: Object.entries(env).map(([name, value]) => `${name}=${value}`),
    },
    rootfs: { type: "layers", diff_ids: layers.map(({ digest }) => `sha256:${digest}`) },
  };
}

/** One of the host's programs with its libraries. Cached, because Node is over 100 MB. */
async function baseLayer(base: ImageSpec["base"][number]): Promise<Layer> {
  const program = base === "node" ? process.execPath : await findProgram("busybox");
  const libraries = await librariesOf(program);
  const sizes = await Promise.all([program, ...libraries].map(async (path) => (await stat(path)).size));
  const key = createHash("sha256")
    .update(JSON.stringify([process.version, sizes]))
    .digest("hex");
  const file = await cached(cachePath("layers", `${base}-${key.slice(0, 16)}.tar`), async (output) => {
    const root = join(dirname(output), "root");
    const files = Object.fromEntries(libraries.map((path) => [path, path]));
    await stage({ ...files, [base === "node" ? "/usr/local/bin/node" : "/bin/busybox"]: program }, root);
    if (base === "busybox") await linkCommands(program, root);
    await mkdir(join(root, "tmp"));
    await chmod(join(root, "tmp"), 0o1777);
    await archive(root, output);
  });
  const digestFile = await cached(`${file}.sha256`, async (output) => writeFile(output, await sha256(file)));
  return { file, digest: await readFile(digestFile, "utf8") };
}

async function librariesOf(program: string): Promise<string[]> {
  const { stdout } = await tryRun("ldd", [program]);
  const linked = stdout.match(/\/\S+(?= \(0x)/g) ?? [];
  return [...new Set(linked)];
}

async function linkCommands(busybox: string, root: string): Promise<void> {
  const commands = (await run(busybox, ["--list"])).trim().split("\n");
  for (const name of commands) if (name !== "busybox") await symlink("busybox", join(root, "bin", name));
}

async function stage(files: ImageFiles, root: string): Promise<void> {
  await mkdir(root);
  for (const [path, source] of Object.entries(files)) {
    const target = join(root, resolve("/", path));
    await mkdir(dirname(target), { recursive: true });
    if (typeof source === "string") await cp(source, target, { recursive: true, dereference: true });
    else await writeFile(target, source.content, { mode: source.mode ?? 0o644 });
  }
}

async function archive(root: string, output: string): Promise<void> {
  const reproducible = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--mode=a+rX"];
  await run("tar", ["-cf", output, ...reproducible, "-C", root, "."]);
}

async function sha256(file: string): Promise<string> {
  const hash = createHash("sha256");
  await pipeline(createReadStream(file), hash);
  return hash.digest("hex");
}
