import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratchDir } from "../e2e/support/scratch.ts";
import { Host } from "./host.ts";
import { runtimeOf } from "./runtime.ts";

function hostWith(files) {
  const root = scratchDir();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
  return new Host(root);
}

const MAIN = "etc/containerd/config.toml";
const DROP_IN = "etc/containerd/conf.d/99-nvidia.toml";
const K3S = "var/lib/rancher/k3s/agent/etc/containerd/config.toml";
const CRI = '[plugins."io.containerd.grpc.v1.cri"';
const cdi = (value) => `${CRI}]\n  enable_cdi = ${value}\n`;
const byDefault = (name) => `${CRI}.containerd]\n  default_runtime_name = "${name}"\n`;
const program = (name, path) => `${CRI}.containerd.runtimes.${name}.options]\n  BinaryName = "${path}"\n`;
const NVIDIA = "/usr/bin/nvidia-container-runtime";

test("CDI is off in containerd 1.x unless its configuration or an import turns it on", () => {
  const cases = [
    ["containerd://1.7.28", {}, false],
    ["containerd://1.7.28", { [MAIN]: `${CRI}]\n# enable_cdi = true` }, false],
    ["containerd://1.7.28", { [MAIN]: cdi(true) }, true],
    ["containerd://1.7.28", { [MAIN]: "version = 2", [DROP_IN]: cdi(true) }, false],
    [
      "containerd://1.7.28",
      { [MAIN]: `imports = ["/etc/containerd/conf.d/*.toml"]\n${cdi(false)}`, [DROP_IN]: cdi(true) },
      true,
    ],
    [
      "containerd://1.7.28",
      { [MAIN]: "imports = [\n 'config.toml', # itself\n 'conf.d/*.toml',\n]", [DROP_IN]: cdi(true) },
      true,
    ],
    ["containerd://1.7.23-k3s2", { [MAIN]: cdi(true), [K3S]: "version = 2" }, false],
    ["containerd://1.6.33", { [MAIN]: cdi(true) }, false],
    ["containerd://2.0.0", { [MAIN]: "version = 2" }, true],
    ["containerd://2.1.4", { [MAIN]: cdi(false) }, false],
    ["cri-o://1.34.0", { [MAIN]: cdi(false) }, true],
    [undefined, { [MAIN]: "version = 2" }, false],
    [undefined, { [MAIN]: "version = 3" }, true],
  ];
  for (const [version, files, expected] of cases) {
    assert.is(runtimeOf(version, hostWith(files)).hasCdi, expected, JSON.stringify([version, files]));
  }
});

test("NVIDIA's runtime counts only as the default one", () => {
  const cases = [
    [
      "containerd://2.1.4",
      { [MAIN]: byDefault("runc") + program("runc", "") + program("nvidia", NVIDIA) },
      false,
    ],
    ["containerd://2.1.4", { [MAIN]: program("nvidia", NVIDIA) }, false],
    ["containerd://2.1.4", { [MAIN]: byDefault("nvidia") + program("nvidia", NVIDIA) }, true],
    ["containerd://1.7.28", { [MAIN]: program("runc", NVIDIA) }, true],
    [
      "containerd://2.1.4",
      { [MAIN]: `imports = ["conf.d/*"]\n${byDefault("runc")}`, [DROP_IN]: byDefault("nvidia") },
      true,
    ],
    [
      "cri-o://1.34.0",
      { "etc/crio/crio.conf.d/99-nvidia.conf": '[crio.runtime]\ndefault_runtime = "nvidia"' },
      true,
    ],
    ["cri-o://1.34.0", { [MAIN]: byDefault("nvidia") }, false],
    ["docker://28.0.1", { "etc/docker/daemon.json": '{"default-runtime": "nvidia"}' }, true],
  ];
  for (const [version, files, expected] of cases) {
    assert.is(runtimeOf(version, hostWith(files)).isNvidia, expected, JSON.stringify([version, files]));
  }
});

test("NVML is found where the GPU Operator, GKE, Talos and Debian put it", () => {
  const folders = [
    "run/nvidia/driver/usr/lib64",
    "home/kubernetes/bin/nvidia/lib64",
    "usr/local/glibc/usr/lib",
    "usr/local/glibc/lib",
    "usr/local/lib",
    "usr/lib/aarch64-linux-gnu",
  ];
  for (const folder of folders) {
    const host = hostWith({ [`${folder}/libnvidia-ml.so.1`]: "" });
    assert.equal(host.nvmlLibraries().slice(1), [join(host.root, folder, "libnvidia-ml.so.1")]);
  }
});

test.run();
