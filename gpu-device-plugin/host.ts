import { existsSync, globSync, readFileSync } from "node:fs";
import { join } from "node:path";

const NVML = "libnvidia-ml.so.1";
// The GPU Operator's driver container, GKE, Talos before 1.13 (in two ways), a driver installed on the host, and Talos since.
const DRIVER_ROOTS = [
  "run/nvidia/driver/usr",
  "home/kubernetes/bin/nvidia",
  "usr/local/glibc/usr",
  "usr/local/glibc",
  "usr",
  "usr/local",
];
const LIBRARY_FOLDERS = ["lib/x86_64-linux-gnu", "lib/aarch64-linux-gnu", "lib64", "lib"];

/** Facts from the node's own file tree, wherever the agent sees it mounted. */
export class Host {
  readonly root: string;

  constructor(root: string) {
    this.root = root;
  }

  /** Changes with every boot. */
  bootId(): string {
    return this.read("proc/sys/kernel/random/boot_id") ?? "";
  }

  numaNode(pciAddress: string | undefined): number | undefined {
    const text = pciAddress && this.read(`sys/bus/pci/devices/${pciAddress}/numa_node`);
    return text && /^\d+$/.test(text) ? Number(text) : undefined;
  }

  /** Where to look for NVML: first where the dynamic linker does, which finds one that the runtime injected. */
  nvmlLibraries(): string[] {
    const places = DRIVER_ROOTS.flatMap((root) =>
      LIBRARY_FOLDERS.map((lib) => join(this.root, root, lib, NVML)),
    );
    return [NVML, ...places.filter((path) => existsSync(path))];
  }

  /** The words of the CDI specifications of this kind, among which are the names of their devices. */
  cdiWords(kind: string): Set<string> {
    const specifications = this.glob("{etc,run}/cdi/*.{json,yaml}").map(
      (file) => this.read(file)?.split(/[\s"',:{}]+/) ?? [],
    );
    return new Set(specifications.filter((words) => words.includes(kind)).flat());
  }

  /** Sorted, and relative to the root. */
  glob(pattern: string): string[] {
    return globSync(pattern.replace(/^\/+/, ""), { cwd: this.root }).sort();
  }

  has(path: string): boolean {
    return existsSync(join(this.root, path));
  }

  read(path: string): string | undefined {
    try {
      return readFileSync(join(this.root, path), "utf8").trim();
    } catch {
      return undefined;
    }
  }
}
