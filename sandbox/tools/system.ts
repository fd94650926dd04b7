import { existsSync, globSync, readFileSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { basename, delimiter, dirname, join } from "node:path";
import { parseEnv } from "node:util";
import { messageOf } from "../../core/lib/errors.ts";
import { run } from "../process/run.ts";
import { unpackPackages } from "./apt.ts";
import { cached, cachePath } from "./cache.ts";
import { programsNamed } from "./find.ts";
import { type PackageName, type ProgramName, SYSTEM_PACKAGES, type SystemPackage } from "./packages.ts";
import { Unavailable } from "./unavailable.ts";

/** Where packages put programs. Not all are on everyone's PATH. */
const FOLDERS = [
  "/usr/bin",
  "/bin",
  "/usr/sbin",
  "/sbin",
  "/usr/lib/cni",
  "/usr/libexec/cni",
  "/opt/cni/bin",
];
const TRIPLET = `${process.arch === "arm64" ? "aarch64" : "x86_64"}-linux-gnu`;

const found = new Map<PackageName, Promise<string>>();

/**
 * The path of a program of the system: the machine's own, else Debian's, unpacked into the cache on first use. From then
 * on this process and its children also find it by name.
 */
export async function findProgram(program: ProgramName): Promise<string> {
  const name = packageOf(program);
  const folder = found.get(name) ?? findPackage(name, SYSTEM_PACKAGES[name]).then(addToPath);
  found.set(name, folder);
  return programsNamed(program, await folder)[0] ?? programsNamed(program)[0] ?? program;
}

/** Finds several, and names all that are unavailable. */
export async function findPrograms(programs: ProgramName[]): Promise<void> {
  const outcomes = await Promise.allSettled(programs.map(findProgram));
  const errors = outcomes.flatMap((outcome) => (outcome.status === "rejected" ? [outcome.reason] : []));
  if (errors.length === 0) return;
  throw (
    errors.find((error) => !(error instanceof Unavailable)) ??
    new Unavailable(errors.map(messageOf).join("\n"))
  );
}

function packageOf(program: ProgramName): PackageName {
  const names = Object.keys(SYSTEM_PACKAGES) as PackageName[];
  return names.find((name) => SYSTEM_PACKAGES[name].programs.some((own) => own === program)) as PackageName;
}

function addToPath(folder: string): string {
  const folders = process.env.PATH?.split(delimiter) ?? [];
  if (!folders.includes(folder)) process.env.PATH = [...folders, folder].join(delimiter);
  return folder;
}

/** The folder that holds a package's programs. */
export async function findPackage(name: string, wanted: SystemPackage): Promise<string> {
  const { programs, check, extras = [] } = wanted;
  const [program = ""] = programs;
  const works = (path: string): Promise<boolean> =>
    run(path, [...check]).then(
      () => true,
      () => false,
    );
  for (const candidate of programsNamed(program, [process.env.PATH, ...FOLDERS].join(delimiter)))
    if (await works(candidate)) return dirname(candidate);
  try {
    return folderOf(
      program,
      await cached(cachePath("debian", release(), name), (home) => unpack(name, wanted, home)),
    );
  } catch (error) {
    const line = `apt-get install ${[name, ...extras].join(" ")}`;
    throw new Unavailable(
      `${program} is missing and could not be fetched (${messageOf(error)}). On Debian: ${line}`,
    );
  }
}

function release(): string {
  const { ID, VERSION_ID = "" } = existsSync("/etc/os-release")
    ? parseEnv(readFileSync("/etc/os-release", "utf8"))
    : { ID: process.platform };
  return `${ID}${VERSION_ID}-${process.arch}`;
}

/** Fills `home` with the packages' files in root/, and with launchers in bin/ if the programs need them. */
async function unpack(name: string, wanted: SystemPackage, home: string): Promise<void> {
  const { programs, check, extras = [], alone, start, files = {} } = wanted;
  if (programsNamed("apt-get").length === 0) throw new Error("there is no apt-get");
  console.error(`Unpacking Debian's ${name}, once; it is kept in ${cachePath()}`);
  const root = join(home, "root");
  await mkdir(root, { recursive: true });
  await unpackPackages({ names: [name, ...extras], alone }, root, dirname(home));
  await relocateLinkerScripts(root);
  for (const [path, content] of Object.entries(files)) await writeFile(join(root, path), content);
  if (!alone) {
    await mkdir(join(home, "bin"));
    for (const program of programs)
      await writeFile(join(home, "bin", program), launcher(start ?? program), { mode: 0o755 });
  }
  const [program = ""] = programs;
  await run(join(folderOf(program, home), program), [...check]);
}

function folderOf(program: string, home: string): string {
  const folders = [join(home, "bin"), ...FOLDERS.map((folder) => join(home, "root", folder))];
  const [path] = programsNamed(program, folders.join(delimiter));
  if (!path) throw new Error(`the package ${basename(home)} does not hold it`);
  return dirname(path);
}

function launcher(command: string): string {
  const libraries = ["/usr/lib/$triplet", "/lib/$triplet", "/usr/lib/$triplet/pulseaudio"];
  const inRoot = (folders: string[]): string => folders.map((folder) => `$root${folder}`).join(":");
  // The launcher's own folder is left out of PATH, or a missing program would make it start itself for ever.
  return `#!/bin/sh
root=\${0%/*/*}/root triplet=${TRIPLET}
export LD_LIBRARY_PATH="${inRoot(libraries)}" PATH="${inRoot(FOLDERS)}:/usr/bin:/bin"
exec ${command} "$@"
`;
}

/** libc.so is a script that names an archive by the path where it would be installed. */
async function relocateLinkerScripts(root: string): Promise<void> {
  for (const script of globSync(`usr/lib/${TRIPLET}/libc.so`, { cwd: root }).map((path) => join(root, path)))
    await writeFile(script, readFileSync(script, "utf8").replace(/\S+\/(?=libc_nonshared\.a)/, ""));
}
