import { readFileSync } from "node:fs";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { isSupported, TOOLS } from "./catalog.ts";

test("every tool has the version that go.mod pins, and that version is supported", () => {
  const goMod = readFileSync(new URL("../servers/go.mod", import.meta.url), "utf8");
  for (const { project } of Object.values(TOOLS)) {
    assert.ok(goMod.includes(`${project.module} v${project.version}`), project.module);
    assert.ok(isSupported(project, project.version), project.module);
  }
});

test("reads a version out of what each tool prints", () => {
  const cases = [
    ["kubectl", "Client Version: v1.36.0\nKustomize Version: v5.7.1", true],
    ["kube-apiserver", "Kubernetes v1.9.11", false],
    ["kube-apiserver", "Kubernetes v1.38.0", false],
    ["etcd", "etcd Version: 3.4.23\nGo Version: go1.19", false],
    ["helm", "v3.19.0+g3d8990f", false],
    ["containerd", "containerd github.com/containerd/containerd/v2 2.4.2+unknown", true],
    ["nats-server", "command not found", false],
  ];
  for (const [name, output, expected] of cases)
    assert.is(isSupported(TOOLS[name].project, output), expected, output);
});

test.run();
