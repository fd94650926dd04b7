// The servers and tools that the sandbox runs, with the versions that it accepts.

export interface Project {
  /** The Go module, pinned at `version` in sandbox/servers/go.mod. */
  module: string;
  version: string;
  /** The oldest and newest minor versions that are taken from the machine. */
  supported: [string, string];
}

export interface Tool {
  project: Project;
  goPackage: string;
  versionArgs: string[];
}

export const KUBERNETES: Project = {
  module: "k8s.io/kubernetes",
  version: "1.37.2",
  supported: ["1.36", "1.37"],
};
const ETCD: Project = { module: "go.etcd.io/etcd/server/v3", version: "3.7.4", supported: ["3.6", "3.7"] };
const NATS: Project = {
  module: "github.com/nats-io/nats-server/v2",
  version: "2.15.3",
  supported: ["2.14", "2.15"],
};
const HELM: Project = { module: "helm.sh/helm/v4", version: "4.3.2", supported: ["4.0", "4.3"] };
const CONTAINERD: Project = {
  module: "github.com/containerd/containerd/v2",
  version: "2.4.2",
  supported: ["2.4", "2.4"],
};
const COREDNS: Project = {
  module: "github.com/coredns/coredns",
  version: "1.15.0",
  supported: ["1.12", "1.15"],
};

function command(project: Project, path: string, versionArgs = ["--version"]): Tool {
  return { project, goPackage: project.module + path, versionArgs };
}

export const TOOLS = {
  etcd: command(ETCD, ""),
  "nats-server": command(NATS, ""),
  "kube-apiserver": command(KUBERNETES, "/cmd/kube-apiserver"),
  "kube-controller-manager": command(KUBERNETES, "/cmd/kube-controller-manager"),
  "kube-scheduler": command(KUBERNETES, "/cmd/kube-scheduler"),
  kubectl: command(KUBERNETES, "/cmd/kubectl", ["version", "--client"]),
  kubelet: command(KUBERNETES, "/cmd/kubelet"),
  "kube-proxy": command(KUBERNETES, "/cmd/kube-proxy"),
  helm: command(HELM, "/cmd/helm", ["version", "--short"]),
  containerd: command(CONTAINERD, "/cmd/containerd"),
  "containerd-shim-runc-v2": command(CONTAINERD, "/cmd/containerd-shim-runc-v2", ["-v"]),
  ctr: command(CONTAINERD, "/cmd/ctr"),
  coredns: { project: COREDNS, goPackage: "./coredns", versionArgs: ["-version"] },
} satisfies Record<string, Tool>;

export type ToolName = keyof typeof TOOLS;

/** Whether the first version in what a tool printed lies in its project's supported range. */
export function isSupported({ supported: [oldest, newest] }: Project, versionOutput: string): boolean {
  const found = minorVersion(versionOutput);
  return found >= minorVersion(oldest) && found <= minorVersion(newest);
}

function minorVersion(text: string): number {
  const [, major, minor] = /(\d+)\.(\d+)/.exec(text) ?? [];
  return Number(major) * 1000 + Number(minor);
}
