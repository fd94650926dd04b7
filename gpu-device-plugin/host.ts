import { existsSync, globSync, readFileSync } from "node:fs";
import { join } from "node:path";

const NVML = "libnvidia-ml.so.1";
// The GPU Operator's driver container, GKE, Talos, and a driver installed on the host.
const DRIVER_ROOTS = ["run/nvidia/driver/usr", "home/kubernetes/bin/nvidia", "usr/local/glibc/usr", "usr"];
const LIBRARY_FOLDERS = ["lib/x86_64-linux-gnu", "lib/aarch64-linux-gnu", "lib64", "lib"];

/** Facts from the node's own file tree, wherever the agent sees it mounted. */
export class Host {
  readonly root: string;

  constructor(root: string) {
    this.root = root;
  }

  /** Changes with every boot. */
  bootId(): string {
    return this.#read("proc/sys/kernel/random/boot_id") ?? "";
  }

  numaNode(pciAddress: string | undefined): number | undefined {
    const text = pciAddress && this.#read(`sys/bus/pci/devices/${pciAddress}/numa_node`);
    return text && /^\d+$/.test(text) ? Number(text) : undefined;
  }

  /** Where to look for NVML: first where the dynamic linker does, which finds one that the runtime injected. */
  nvmlLibraries(): string[] {
    const places = DRIVER_ROOTS.flatMap((root) =>
      LIBRARY_FOLDERS.map((lib) => join(this.root, root, lib, NVML)),
    );
    return [NVML, ...places.filter((path) => existsSync(path))];
  }

  /** Whether one of the container runtime's CDI specifications is of this kind, and names all these devices. */
  hasCdiDevices(kind: string, names: string[]): boolean {
    return globSync("{etc,run}/cdi/*.{json,yaml}", { cwd: this.root }).some((file) => {
      const words = new Set(this.#read(file)?.split(/[\s"',:{}]+/));
      return words.has(kind) && names.every((name) => words.has(name));
    });
  }

  has(path: string): boolean {
    return existsSync(join(this.root, path));
  }

  #read(path: string): string | undefined {
    try {
      return readFileSync(join(this.root, path), "utf8").trim();
    } catch {
      return undefined;
    }
  }
}
