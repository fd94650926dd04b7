import { dirname, resolve } from "node:path";
import type { Host } from "./host.ts";

/** What the node's container runtime does with a GPU that a device plugin asks it for. */
export interface Runtime {
  /** It honours CDI devices. */
  hasCdi: boolean;
  /** Its default runtime is NVIDIA's, which honours NVIDIA_VISIBLE_DEVICES. */
  isNvidia: boolean;
}

// K3s, RKE2, k0s, MicroK8s and Talos come first: beside them, the usual file belongs to some other containerd.
const CONTAINERD_CONFIGS = [
  "/var/lib/rancher/k3s/agent/etc/containerd/config.toml",
  "/var/lib/rancher/rke2/agent/etc/containerd/config.toml",
  "/etc/k0s/containerd.toml",
  "/var/snap/microk8s/current/args/containerd.toml",
  "/etc/cri/containerd.toml",
  "/etc/containerd/config.toml",
];
const MAX_CONFIG_FILES = 64;

/** `version` is as a Node gives it, such as `containerd://1.7.28`. Without it, the host's files must tell. */
export function runtimeOf(version: string | undefined, host: Host): Runtime {
  const [name, release] = version?.split("://") ?? [];
  if (name === "docker") {
    return {
      hasCdi: false,
      isNvidia: /"default-runtime"\s*:\s*"nvidia/.test(host.read("/etc/docker/daemon.json") ?? ""),
    };
  }
  const main = CONTAINERD_CONFIGS.find((path) => host.has(path));
  if (name === "containerd" || (!name && main))
    return containerd(release, main ? withImports(main, host) : "");
  const crio = ["/etc/crio/crio.conf", ...host.glob("/etc/crio/crio.conf.d/*")].map((path) =>
    readToml(path, host),
  );
  return { hasCdi: true, isNvidia: defaultIsNvidia(crio.join("\n"), "default_runtime") };
}

function containerd(release: string | undefined, toml: string): Runtime {
  const isNvidia = defaultIsNvidia(toml, "default_runtime_name");
  if (/^v?1\.[0-6]\./.test(release ?? "")) return { hasCdi: false, isNvidia };
  // CDI came with 1.7 and is on by default from 2.0, which alone reads version 3 of the file.
  const isOnByDefault = release
    ? !/^v?1\./.test(release)
    : Number(toml.match(/^\s*version\s*=\s*(\d+)/m)?.[1]) >= 3;
  return { hasCdi: (lastValue(toml, "enable_cdi") ?? String(isOnByDefault)) === "true", isNvidia };
}

/** By its name, or by its program: some hosts put NVIDIA's under the name runc. */
function defaultIsNvidia(toml: string, key: string): boolean {
  const name = lastValue(toml, key) ?? "runc";
  const tables = toml.split(/^\s*(?=\[)/m).filter((table) => {
    return table.match(/^\[[^\]]*\.runtimes\.["']?([\w-]+)/)?.[1] === name;
  });
  return /nvidia/.test(lastValue(tables.join("\n"), "(?:BinaryName|runtime_path)") || name);
}

/** A file and those that it imports, in the order in which they overrule one another. */
function withImports(main: string, host: Host): string {
  const paths = new Set([main]);
  const texts: string[] = [];
  for (const path of paths) {
    const text = readToml(path, host);
    if (texts.push(text) === MAX_CONFIG_FILES) break;
    for (const [, pattern = ""] of text
      .match(/^\s*imports\s*=\s*\[[^\]]*\]/m)?.[0]
      .matchAll(/["']([^"']+)["']/g) ?? []) {
      for (const file of host.glob(resolve(dirname(path), pattern))) paths.add(`/${file}`);
    }
  }
  return texts.join("\n");
}

function readToml(path: string, host: Host): string {
  return host.read(path)?.replaceAll(/(^|\s)#.*/g, "") ?? "";
}

/** The few keys that are read here each occur in one table only, so the tables need no parsing. */
function lastValue(toml: string, key: string): string | undefined {
  return [...toml.matchAll(new RegExp(`\\b${key}\\s*=\\s*["']?([^"'\\s,}#]*)`, "g"))].at(-1)?.[1];
}
