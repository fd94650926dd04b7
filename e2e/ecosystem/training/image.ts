import { globSync } from "node:fs";
import { basename, join } from "node:path";
import { z } from "zod";
import type { ImageSpec } from "../../../sandbox/kubelets/image.ts";
import { run } from "../../../sandbox/process/run.ts";
import { pythonPackages } from "../../../sandbox/tools/pip.ts";
import { findProgram } from "../../../sandbox/tools/system.ts";

export interface PythonImage {
  spec: ImageSpec;
  /** Gigabytes that would take minutes to load as layers. Mount each at the path that it has on the host. */
  folders: string[];
}

/** What wheels may take from the system, beyond what Python itself does. */
const MANYLINUX = [
  "libstdc++.so.6",
  "libgcc_s.so.1",
  "libdl.so.2",
  "librt.so.1",
  "libpthread.so.0",
  "libutil.so.1",
];

// Python runs ldd itself, since one from the cache is told where its libraries are.
const DESCRIBE = `
import ctypes, glob, json, os, subprocess, sys, sysconfig
stdlib = sysconfig.get_path("stdlib")
for name in sys.argv[1:]: ctypes.CDLL(name)
modules = glob.glob(stdlib + "/lib-dynload/*.so")
linked = subprocess.run(["ldd", sys.executable, *modules], capture_output=True, text=True).stdout
maps = open("/proc/self/maps").read()
print(json.dumps(dict(executable=sys.executable, home=sys.base_prefix, stdlib=stdlib, linked=linked, maps=maps)))
`;
const description = z.record(z.enum(["executable", "home", "stdlib", "linked", "maps"]), z.string());

/** The machine's Python with these packages, and the programs of this folder in its working directory. */
export async function pythonImage(name: string, requirements: string[]): Promise<PythonImage> {
  const packages = await pythonPackages(requirements);
  const printed = await run(await findProgram("python3"), ["-c", DESCRIBE, ...MANYLINUX]);
  const { executable, home, stdlib, linked, maps } = description.parse(JSON.parse(printed));
  const files: Required<ImageSpec>["files"] = {
    // Where the packages' commands expect it.
    [executable]: executable,
    "/usr/local/bin/python": { content: `#!/bin/sh\nexec "${executable}" "$@"\n`, mode: 0o755 },
    "/etc/passwd": { content: "root:x:0:0::/tmp:/bin/sh\n" },
    "/etc/nsswitch.conf": { content: "hosts: files dns\n" },
  };
  for (const path of new Set(linked.match(/\/\S+(?= \(0x)/g)))
    files[path.includes("/ld-linux") ? path : `/usr/lib/${basename(path)}`] = path;
  for (const library of MANYLINUX) {
    const path = maps.split(/\s+/).find((word) => basename(word).startsWith(library));
    if (path) files[`/usr/lib/${library}`] = path;
  }
  for (const program of globSync(join(import.meta.dirname, "*.py")))
    files[`/work/${basename(program)}`] = program;
  const env = { PATH: `${packages}/bin:/usr/local/bin:/bin`, PYTHONHOME: home, PYTHONPATH: packages };
  return { spec: { name, base: ["busybox"], files, env, workingDir: "/work" }, folders: [stdlib, packages] };
}
