import { readFile } from "node:fs/promises";
import { join } from "node:path";
import {
  clientProblem,
  filesystemsOf,
  parseMounts,
  type Verdict,
  type WekaMount,
} from "../../core/gpu/weka.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Filesystem } from "../../crds/schemas/node-inventory.ts";
import { Child, DeadlineError } from "../child-process.ts";
import type { Config } from "../config.ts";
import type { WekaRequest } from "./child.ts";

type Prober = Child<WekaRequest>;

const MAX_MOUNTS = 64;
const CLIENT_FILE = "/proc/wekafs/interface";

/** Finds this node's Weka filesystems and checks that they answer, without ever touching one itself. */
export class WekaMonitor {
  filesystems: Filesystem[] = [];
  readonly #config: Config;
  /** Processes that the kernel still holds, by the mount or file that they asked. It gets no second probe. */
  readonly #stuck = new Map<string, Prober>();

  constructor(config: Config) {
    this.#config = config;
  }

  async survey(): Promise<void> {
    const { hostRoot, wekaFsType } = this.#config;
    const mountinfo = await readFile("/proc/self/mountinfo", "utf8");
    const mounts = parseMounts(mountinfo, hostRoot, wekaFsType).slice(0, MAX_MOUNTS);
    for (const [key, prober] of this.#stuck) if (prober.hasExited) this.#stuck.delete(key);
    this.filesystems = mounts.length > 0 ? filesystemsOf(await this.#probeAll(mounts)) : [];
  }

  async #probeAll(mounts: WekaMount[]): Promise<(WekaMount & Verdict)[]> {
    const prober: Prober = new Child("weka-child");
    const client = this.#ask<string | undefined>(prober, CLIENT_FILE, { op: "read", path: CLIENT_FILE });
    const judge = async (mount: WekaMount): Promise<Verdict> => {
      const probe = this.#ask(prober, mount.id, { op: "probe", path: mount.path });
      const [clientText, probed] = await Promise.allSettled([client, probe]);
      if (clientText.status === "rejected") return failure(CLIENT_FILE, clientText.reason);
      const problem = clientText.value !== undefined && clientProblem(clientText.value, mount.container);
      if (problem) return { state: "Disconnected", message: problem };
      return probed.status === "rejected" ? failure(mount.path, probed.reason) : { state: "Ready" };
    };
    const verdicts = await Promise.all(mounts.map(async (mount) => ({ ...mount, ...(await judge(mount)) })));
    await prober.kill();
    return verdicts;
  }

  async #ask<Answer>(prober: Prober, key: string, { op, path }: WekaRequest): Promise<Answer> {
    if (this.#stuck.has(key)) throw new DeadlineError();
    try {
      return await prober.ask({ op, path: join(this.#config.hostRoot, path) }, this.#config.wekaTimeout);
    } catch (error) {
      if (error instanceof DeadlineError) this.#stuck.set(key, prober);
      throw error;
    }
  }
}

function failure(path: string, error: unknown): Verdict {
  return error instanceof DeadlineError
    ? { state: "Hung", message: `${path} does not answer`.slice(0, 1024) }
    : { state: "Failed", message: messageOf(error).slice(0, 1024) };
}
