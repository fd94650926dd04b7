import { appendFileSync, copyFileSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PROFILES, type ProfileName } from "../../../core/gpu/profiles.ts";
import { simulatedInventory } from "../../../core/gpu/simulated.ts";
import type { Gpu } from "../../../crds/schemas/node-inventory.ts";
import { run } from "../../../sandbox/process/run.ts";
import { compile, nvmlHeaderFolder } from "./compile.ts";

/** Keys of nvml-stand-in.c. Undefined makes the matching call answer NOT_SUPPORTED. */
export type Settings = Record<string, string | number | undefined>;

export interface StandInOptions {
  /** Seeds the GPUs' UUIDs. */
  node?: string;
  oldDriver?: boolean;
}

/** The domain of every profile that spans a rack. */
export const RACK_DOMAIN = "3fa9c1d2-00b4-4e7a-9c55-0123456789ab.32766";
export const GPU_IS_LOST = 15;

const AFTER_RESET = { error: 0, hang: 0, crash: 0, eccErrors: 0, recoveryAction: 0, linksDown: 0 };

/** A folder with a libnvidia-ml.so.1 that describes one hardware profile, and whose faults a test can set. */
export class StandInGpus {
  readonly library: string;
  /** As a correct agent reports them while all is well. */
  readonly gpus: Gpu[];
  readonly #folder: string;
  readonly #driver: Settings;
  readonly #settings: Settings[];

  static async create(
    folder: string,
    profile: ProfileName,
    options: StandInOptions = {},
  ): Promise<StandInGpus> {
    const flags = ["-shared", "-fPIC", "-isystem", await nvmlHeaderFolder(), "-ldl"];
    const compiled = await compile("nvml-stand-in", options.oldDriver ? [...flags, "-DOLD_DRIVER"] : flags);
    const standIn = new StandInGpus(folder, profile, options.node ?? "node");
    copyFileSync(compiled, standIn.library);
    return standIn;
  }

  private constructor(folder: string, name: ProfileName, node: string) {
    const profile = PROFILES[name];
    const domain = profile.nodesPerDomain > 1 ? RACK_DOMAIN : undefined;
    const { gpus, driver } = simulatedInventory(profile, { name: node, domain });
    this.gpus = gpus;
    this.library = join(folder, "libnvidia-ml.so.1");
    this.#folder = folder;
    this.#driver = { count: gpus.length, driver: driver.version, cuda: 13_000, fabricVersion: 3 };
    this.#settings = gpus.map(healthySettings);
    mkdirSync(folder, { recursive: true });
    for (const file of ["events", ...gpus.map(({ index }) => `gpu${index}`)])
      writeFileSync(join(folder, file), "");
    this.#write();
  }

  setDriver(settings: Settings): void {
    Object.assign(this.#driver, settings);
    this.#write();
  }

  set(index: number | "all", settings: Settings): void {
    for (const [at, own] of this.#settings.entries())
      if (index === "all" || index === at) Object.assign(own, settings);
    this.#write();
  }

  /** Reaches only a process that is watching this GPU at the moment. */
  raise(index: number, event: number | "ecc"): void {
    appendFileSync(
      join(this.#folder, "events"),
      event === "ecc" ? `${index} ecc 0\n` : `${index} xid ${event}\n`,
    );
  }

  /** As `nvidia-smi --gpu-reset`, it needs a moment in which no process holds the GPU open. */
  async reset(index: number): Promise<void> {
    await run("flock", ["--exclusive", "--timeout", "30", join(this.#folder, `gpu${index}`), "true"]);
    this.set(index, {
      ...AFTER_RESET,
      millijoules: Math.floor(Number(this.#settings[index]?.millijoules) / 2),
    });
  }

  #write(): void {
    const lines = (prefix: string, settings: Settings): string[] =>
      Object.entries(settings).flatMap(([key, value]) =>
        value === undefined ? [] : [`${prefix}${key}=${value}\n`],
      );
    const all = [lines("", this.#driver), ...this.#settings.map((own, index) => lines(`${index}.`, own))];
    writeFileSync(join(this.#folder, "state.partial"), all.flat().join(""));
    renameSync(join(this.#folder, "state.partial"), join(this.#folder, "state"));
  }
}

function healthySettings(gpu: Gpu): Settings {
  const [cluster = "0".repeat(32), clique = 0] = gpu.fabric?.domain?.replaceAll("-", "").split(".") ?? [];
  return {
    ...AFTER_RESET,
    uuid: gpu.uuid,
    minor: gpu.minor,
    product: gpu.product,
    architecture: gpu.architecture,
    computeCapability: gpu.computeCapability,
    memoryMib: gpu.memoryMib,
    busId: `0000${gpu.pciAddress?.toUpperCase()}`,
    links: gpu.nvlinks.total || undefined,
    c2c: Number(gpu.coherentMemory),
    mig: 0,
    remapFailed: 0,
    ...(gpu.fabric && { fabricState: 3, cluster, clique, healthMask: 0xaa, healthSummary: 1 }),
    usedMib: 512,
    utilization: 50,
    celsius: 41,
    milliwatts: 142_500,
    millijoules: 9_000_000_000,
  };
}
