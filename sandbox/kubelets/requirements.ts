import { existsSync } from "node:fs";
import { tryRun } from "../process/run.ts";
import { programsNamed } from "../tools/find.ts";

const CNI_FOLDERS = ["/usr/lib/cni", "/opt/cni/bin"];
const DEBIAN_PACKAGES = {
  runc: "runc",
  busybox: "busybox-static",
  nft: "nftables",
  ip: "iproute2",
  unshare: "util-linux",
  nsenter: "util-linux",
};

export function cniFolder(): string | undefined {
  return CNI_FOLDERS.find((folder) => existsSync(`${folder}/ptp`));
}

/** Why this user or machine cannot have real kubelets whatever is installed, or nothing if it can. */
export async function whyNoKubelets(): Promise<string | undefined> {
  if (process.platform !== "linux") return "real kubelets need Linux";
  if (process.getuid?.() !== 0) return "real kubelets need root";
  const { code, stderr } = await tryRun("unshare", ["--net", "--mount", "true"]);
  return code === 0 ? undefined : `real kubelets need namespaces of their own (${stderr.trim()})`;
}

/** Throws the command that installs what the nodes need from the system, if any of it is missing. */
export function requireSystemPackages(): void {
  const absent = Object.entries(DEBIAN_PACKAGES).filter(([program]) => programsNamed(program).length === 0);
  const missing = new Set(absent.map(([, debianPackage]) => debianPackage));
  if (!cniFolder()) missing.add("containernetworking-plugins");
  if (missing.size === 0) return;
  throw new Error(
    `Real kubelets need more packages. On Debian or Ubuntu: apt-get install ${[...missing].join(" ")}`,
  );
}
