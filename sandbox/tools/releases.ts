import { KUBERNETES, TOOLS, type ToolName } from "./catalog.ts";

/** Where a project publishes a program for Linux. */
export interface Release {
  url: string;
  checksumUrl: string;
  /** The program's path in the archive, if the download is one. */
  member?: string;
}

const ARCHITECTURES: Partial<Record<NodeJS.Architecture, string>> = { x64: "amd64", arm64: "arm64" };

/**
 * A tool's official release for this machine, if there is one. With TUTTI_MIRROR set, `https://HOST/PATH` is fetched
 * from `$TUTTI_MIRROR/HOST/PATH`.
 */
export function officialRelease(name: ToolName): Release | undefined {
  const architecture = ARCHITECTURES[process.arch];
  if (process.platform !== "linux" || !architecture) return undefined;
  const release = locate(name, TOOLS[name].project.version, architecture);
  const origin = process.env.TUTTI_MIRROR?.replace(/\/*$/, "/") ?? "";
  const prefix = origin.length > 1 ? origin : "https://";
  return { ...release, url: prefix + release.url, checksumUrl: prefix + release.checksumUrl };
}

function locate(name: ToolName, version: string, arch: string): Release {
  const github = (repository: string): string => `github.com/${repository}/releases/download/v${version}`;
  const beside = (url: string, suffix: string): Release => ({ url, checksumUrl: url + suffix });
  if (TOOLS[name].project === KUBERNETES)
    return beside(`dl.k8s.io/release/v${version}/bin/linux/${arch}/${name}`, ".sha256");
  switch (name) {
    case "etcd":
    case "nats-server": {
      const folder = github(name === "etcd" ? "etcd-io/etcd" : "nats-io/nats-server");
      const stem = `${name}-v${version}-linux-${arch}`;
      return {
        url: `${folder}/${stem}.tar.gz`,
        checksumUrl: `${folder}/SHA256SUMS`,
        member: `${stem}/${name}`,
      };
    }
    case "helm":
      return {
        ...beside(`get.helm.sh/helm-v${version}-linux-${arch}.tar.gz`, ".sha256sum"),
        member: `linux-${arch}/helm`,
      };
    case "coredns":
      return {
        ...beside(`${github("coredns/coredns")}/coredns_${version}_linux_${arch}.tgz`, ".sha256"),
        member: name,
      };
    default: {
      const url = `${github("containerd/containerd")}/containerd-static-${version}-linux-${arch}.tar.gz`;
      return { ...beside(url, ".sha256sum"), member: `bin/${name}` };
    }
  }
}
