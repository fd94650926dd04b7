import { randomUUID } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterExit } from "../process/reaper.ts";
import { run } from "../process/run.ts";

export interface Cgroups {
  /** Arguments for `sh` that run the command after them in these groups. */
  enterArgs: string[];
  /** Waits for their processes to end, and removes them. */
  remove(): Promise<void>;
}

const ROOT = "/sys/fs/cgroup";
const ENTER = 'while [ "$1" != -- ]; do echo $$ >"$1/cgroup.procs" || exit; shift; done; shift; exec "$@"';
const REMOVE = `for group; do
  tries=0
  until [ ! -d "$group" ] || find "$group" -depth -type d -delete; do
    [ $((tries += 1)) -lt 300 ] || exit
    sleep 0.1
  done
done`;

/** Makes a new control group in every hierarchy, below this process's own so that its limits still hold. */
export function createCgroups(): Cgroups {
  const name = `tutti-${randomUUID()}`;
  const groups = parentGroups().map((parent) => join(parent, name));
  const removal = ["-c", REMOVE, "sh", ...groups];
  const release = afterExit("sh", ...removal);
  for (const group of groups) {
    mkdirSync(group);
    if (!group.startsWith(`${ROOT}/cpuset/`)) continue;
    // A new cpuset is empty, and refuses processes.
    for (const file of ["cpuset.cpus", "cpuset.mems"]) {
      writeFileSync(join(group, file), readFileSync(join(group, "..", file)));
    }
  }
  return {
    enterArgs: ["-c", ENTER, "sh", ...groups, "--"],
    async remove() {
      await run("sh", removal);
      release();
    },
  };
}

function parentGroups(): string[] {
  const lines = readFileSync("/proc/self/cgroup", "utf8").trim().split("\n");
  // With cgroup v2 alone, our own group holds processes and so cannot hand controllers down; the root can.
  if (lines.length === 1) return [ROOT];
  return lines.map((line) => {
    const [, controllers = "", ...path] = line.split(":");
    return join(ROOT, controllers.replace("name=", "") || "unified", path.join(":"));
  });
}
