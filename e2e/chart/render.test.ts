import { cpSync, globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parse } from "yaml";
import { configSchema, parseConfig as parseAgentConfig, variableOf } from "../../gpu-device-plugin/config.ts";
import { parseConfig } from "../../operator/config.ts";
import { TOOLS } from "../../sandbox/tools/catalog.ts";
import { crdManifests } from "../../sandbox/tutti/manifests.ts";
import { failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { CHART, documentsOf, helm, render } from "./helm.ts";

const EVERYTHING = {
  nats: { replicas: 3 },
  etcd: { replicas: 3 },
  serviceMonitor: { enabled: true },
  prometheusRule: { enabled: true },
  grafanaDashboard: { enabled: true },
  certManager: { enabled: true },
  externalService: { enabled: true },
  config: { certificates: { extraHosts: ["tutti.example.com", "192.0.2.1"] } },
};
const [standard, everything] = await Promise.all([render(), render(EVERYTHING)]);

const read = (path) => readFileSync(path, "utf8");
const ofKind = (objects, kind) => objects.filter((object) => object.kind === kind);
const namesOf = (objects, kind) => ofKind(objects, kind).map(({ metadata }) => metadata.name);
const find = (objects, kind, name) => ofKind(objects, kind).find(({ metadata }) => metadata.name === name);
const podOf = (objects, kind, name) => find(objects, kind, name).spec.template;
const settingsOf = (objects) => parseConfig(find(objects, "ConfigMap", "tutti-operator").data["config.yaml"]);

test("the chart passes helm's strict lint", async () => {
  assert.match(await helm(["lint", "--strict", CHART], { values: EVERYTHING }), "0 chart(s) failed");
});

test("rendering twice gives the same bytes, and no secret or certificate", async () => {
  const [first, second] = await Promise.all(
    [[], ["--is-upgrade"]].map((flags) =>
      helm(["template", "tutti", CHART, ...flags], { values: EVERYTHING }),
    ),
  );
  assert.is(first, second);
  assert.not.match(first, /^kind: Secret|^\s*caBundle:|helm\.sh\/hook/m);
  for (const file of globSync(`${CHART}/templates/**/*.{yaml,tpl}`)) {
    assert.not.match(read(file), /{{[^}]*\b(lookup|rand[A-Z]\w+|gen[A-Z]\w+|uuidv4|now)\b/, file);
  }
});

test("a typo or a bad value is refused by name", async () => {
  const mistakes = [
    [{ opertor: {} }, "opertor"],
    [{ agent: { devicePlugin: "maybe" } }, "devicePlugin"],
    [{ agent: { resources: { limit: {} } } }, "limit"],
    [{ config: { gpuJobs: { bindSecond: 1 } } }, "bindSecond"],
    [{ config: { controllers: { enabled: ["GPUJob"] } } }, "/config/controllers/enabled/0"],
    [{ config: { gateway: { port: 1 } } }, "port"],
    [{ nats: { replicas: 2 } }, "/nats/replicas"],
    [{ etcd: { storage: { size: "8GB" } } }, "/etcd/storage/size"],
    [{ etcd: { external: { urls: ["https://root:pw@etcd:2379"] } } }, "/etcd/external/urls/0"],
    [{ nats: { external: { urls: ["nats://nats"], user: "me" } } }, "go together"],
    [{ nats: { external: { urls: ["nats://nats"], tokenSecret: "a", credsSecret: "b" } } }, "give one of"],
    [{ etcd: { external: { urls: ["http://etcd:2379"], caSecret: "ca" } } }, "https"],
    [{ etcd: { external: { caSecret: "ca" } } }, "etcd.external.urls"],
    [{ nats: { enabled: false, external: { urls: ["nats://nats"] } } }, "leave it true"],
    [{ certManager: { issuerRef: { name: "ours" } } }, "certManager.enabled=true"],
    [{ agent: { extraEnv: [{ name: "TUTTI_INJECTION", value: "cdi" }] } }, "agent.injection sets"],
  ];
  await Promise.all(
    mistakes.map(async ([values, named]) => assert.match(await failureOf(render(values)), named)),
  );
});

test("the CRDs are those of crds/, survive an uninstall, and fit a client-side apply", () => {
  assert.is(ofKind(standard, "CustomResourceDefinition").length, crdManifests().length);
  for (const { kind, metadata, spec } of crdManifests()) {
    const rendered = find(standard, kind, metadata.name);
    assert.equal(rendered.spec, spec);
    assert.is(rendered.metadata.annotations["helm.sh/resource-policy"], "keep");
    assert.ok(JSON.stringify(rendered).length < 250_000, metadata.name);
  }
});

test("every kind can be viewed, and no tenant may write a status or a queue or hold a role", () => {
  const viewable = find(standard, "ClusterRole", "tutti-viewer").rules.flatMap(({ resources }) => resources);
  for (const { spec } of crdManifests()) assert.ok(viewable.includes(spec.names.plural), spec.names.plural);
  for (const { resources, verbs } of find(standard, "ClusterRole", "tutti-admin").rules) {
    if (verbs.every((verb) => ["get", "list", "watch"].includes(verb))) continue;
    assert.not.match([...resources, ...verbs].join(" "), /\/status|gpuqueues|\broles\b|\*/);
  }
});

test("the operator is told of every member of its own backends", () => {
  const { nats, etcd, passwords } = settingsOf(everything);
  assert.is(nats.servers[2], "nats://tutti-nats-2.tutti-nats.tutti-system.svc:4222");
  assert.is(etcd.urls[2], "http://tutti-etcd-2.tutti-etcd.tutti-system.svc:2379");
  assert.equal(
    passwords.map(({ file }) => file),
    [nats.passwordFile, etcd.passwordFile],
  );
  assert.equal(namesOf(standard, "PodDisruptionBudget"), ["tutti-operator"]);
  assert.equal(namesOf(everything, "PodDisruptionBudget").sort(), [
    "tutti-etcd",
    "tutti-nats",
    "tutti-operator",
  ]);
});

test("external backends and licences run no pod, and each file that is named is mounted", async () => {
  const tls = { caSecret: "ca", clientCertificateSecret: "client.example" };
  const objects = await render({
    nats: { external: { urls: ["tls://nats.example.com:4222"], credsSecret: "nats", ...tls } },
    etcd: {
      external: { urls: ["https://etcd.example.com:2379"], user: "007", passwordSecret: "etcd", ...tls },
    },
    config: {
      llm: { url: "https://llm.example.com/v1", chatModel: "m" },
      sessions: {
        escalationWebhook: { url: "https://example.com", tokenFile: "/etc/tutti/secrets/pager/token" },
      },
    },
    llmApiKeySecret: "llm",
    licenseAuthorities: [
      {
        name: "main",
        url: "https://example.com",
        clusterId: "1",
        licenseSecret: "license",
        namespaces: ["*"],
      },
    ],
  });
  assert.equal(namesOf(objects, "StatefulSet"), []);
  const { nats, etcd, licenseAuthorities, llm, sessions, passwords } = settingsOf(objects);
  assert.equal(passwords, []);
  assert.is(etcd.user, "007");
  const { containers, volumes } = podOf(objects, "Deployment", "tutti-operator").spec;
  const sourceOf = (file) => {
    const mount = containers[0].volumeMounts.find(({ mountPath }) => file.startsWith(`${mountPath}/`));
    const { secret } = volumes.find(({ name }) => name === mount.name);
    assert.ok(secret.optional);
    return secret.secretName + file.slice(mount.mountPath.length);
  };
  assert.equal(
    [
      nats.credsFile,
      nats.tls.caFile,
      etcd.passwordFile,
      etcd.tls.keyFile,
      licenseAuthorities[0].licenseIdFile,
      llm.apiKeyFile,
      sessions.escalationWebhook.tokenFile,
    ].map(sourceOf),
    [
      "nats/creds",
      "ca/ca.crt",
      "etcd/password",
      "client.example/tls.key",
      "license/licenseId",
      "llm/apiKey",
      "pager/token",
    ],
  );
});

test("cert-manager signs for every name, and injects every caBundle", () => {
  const { dnsNames, ipAddresses, secretName } = find(everything, "Certificate", "tutti").spec;
  assert.equal(dnsNames, [
    "tutti.tutti-system.svc",
    "tutti.tutti-system.svc.cluster.local",
    "tutti.example.com",
  ]);
  assert.equal(ipAddresses, ["192.0.2.1"]);
  assert.match(settingsOf(everything).certificates.files.keyFile, `/${secretName}/tls.key`);
  const trusting = everything.filter(({ kind }) => /WebhookConfiguration|APIService/.test(kind));
  assert.ok(trusting.length >= 2);
  for (const { metadata } of trusting) {
    assert.equal(metadata.annotations, { "cert-manager.io/inject-ca-from": "tutti-system/tutti" });
  }
});

test("each part can be left out", async () => {
  const parts = ["nats", "etcd", "agent", "crds", "apiService", "networkPolicy"];
  const objects = await render(Object.fromEntries(parts.map((part) => [part, { enabled: false }])));
  const optional = objects.filter(({ metadata }) => metadata.name !== "tutti-operator-secrets");
  const kinds = optional.map(({ kind }) => kind).join(" ");
  assert.not.match(kinds, /StatefulSet|DaemonSet|CustomResourceDefinition|APIService|Policy/);
  const { nats, etcd } = settingsOf(objects);
  assert.equal([nats, etcd], [undefined, undefined]);
});

test("every optional value can be removed with null", async () => {
  const optional = ["resources", "podAnnotations", "podLabels", "nodeSelector", "tolerations", "affinity"];
  const pod = Object.fromEntries(optional.map((key) => [key, null]));
  const replica = { ...pod, podSecurityContext: null };
  const monitoring = { enabled: true, labels: null };
  const objects = await render({
    agent: pod,
    operator: replica,
    nats: replica,
    etcd: replica,
    externalService: { enabled: true, annotations: null },
    networkPolicy: { metricsFrom: null },
    serviceMonitor: monitoring,
    prometheusRule: monitoring,
    grafanaDashboard: monitoring,
  });
  const { securityContext } = podOf(objects, "Deployment", "tutti-operator").spec;
  assert.equal([securityContext.runAsNonRoot, securityContext.runAsUser], [true, undefined]);
  assert.is(podOf(objects, "DaemonSet", "tutti-agent").spec.tolerations, undefined);
  assert.is(find(objects, "NetworkPolicy", "tutti-agent").spec.ingress, undefined);
});

test("the agent understands its variables, and offers the resource that the operator counts", async () => {
  const objects = await render({
    config: { gpu: { resourceName: "example.com/gpu" } },
    agent: { devicePlugin: false, ignoreXids: [109, 119], kubeletDir: "/data/kubelet", injection: "cdi" },
  });
  const keys = new Map(Object.keys(configSchema.shape).map((key) => [variableOf(key), key]));
  const { env } = podOf(objects, "DaemonSet", "tutti-agent").spec.containers[0];
  for (const { name } of env) assert.ok(keys.has(name), name);
  const agent = parseAgentConfig(Object.fromEntries(env.map(({ name, value }) => [keys.get(name), value])));
  assert.equal(
    [agent.devicePlugin, agent.ignoreXids, agent.kubeletDir, agent.injection, agent.resourceName],
    [false, [109, 119], "/data/kubelet", "cdi", settingsOf(objects).gpu.resourceName],
  );
});

test("kubeletDir moves what the kubelet's --root-dir moves, and not the device plugins' folder", async () => {
  const { volumes, containers } = podOf(
    await render({ agent: { kubeletDir: "/data/kubelet" } }),
    "DaemonSet",
    "tutti-agent",
  ).spec;
  const expected = [
    "/var/lib/kubelet/device-plugins",
    "/data/kubelet/pod-resources",
    "/data/kubelet/plugins_registry",
  ];
  for (const paths of [
    volumes.map(({ hostPath }) => hostPath.path),
    containers[0].volumeMounts.map(({ mountPath }) => mountPath),
  ]) {
    assert.equal(
      paths.filter((path) => path.includes("kubelet")),
      expected,
    );
  }
});

test("by default the agent yields to other plugins, and asks for no room that it would evict a pod for", () => {
  const [{ env, resources }] = podOf(standard, "DaemonSet", "tutti-agent").spec.containers;
  assert.is(env.find(({ name }) => name === "TUTTI_DEVICE_PLUGIN").value, "auto");
  assert.equal(resources.requests, { cpu: "0", memory: "0" });
});

test("only the operator and a backend's own members may reach it", () => {
  for (const backend of ["nats", "etcd"]) {
    const { podSelector, ingress } = find(everything, "NetworkPolicy", `tutti-${backend}`).spec;
    const members = podOf(everything, "StatefulSet", `tutti-${backend}`).metadata.labels;
    const operators = podOf(everything, "Deployment", "tutti-operator").metadata.labels;
    assert.equal(podSelector.matchLabels, members);
    assert.equal(
      ingress.map(({ ports, from }) => [ports[0].port, from]),
      [
        ["client", [{ podSelector: { matchLabels: operators } }]],
        ["peer", [{ podSelector: { matchLabels: members } }]],
      ],
    );
  }
});

test("a new release or setting restarts the operator, and neither NATS nor etcd", async () => {
  const chart = join(scratchDir(), "tutti");
  cpSync(CHART, chart, { recursive: true });
  writeFileSync(
    join(chart, "Chart.yaml"),
    read(join(CHART, "Chart.yaml")).replace(/^(appV|v)ersion: .*/gm, "$1ersion: 99.0.0"),
  );
  const [released, tuned] = await Promise.all([render({}, chart), render({ config: { logLevel: "debug" } })]);
  for (const objects of [released, tuned]) {
    assert.not.equal(
      podOf(objects, "Deployment", "tutti-operator"),
      podOf(standard, "Deployment", "tutti-operator"),
    );
    for (const name of ["tutti-nats", "tutti-etcd"]) {
      assert.equal(find(objects, "StatefulSet", name).spec, find(standard, "StatefulSet", name).spec);
    }
  }
});

test("the chart names this release, and the servers' versions that the tests run", () => {
  const { version } = JSON.parse(read("package.json"));
  const chart = parse(read(join(CHART, "Chart.yaml")));
  assert.equal([chart.version, chart.appVersion], [version, version]);
  const { nats, etcd } = parse(read(join(CHART, "values.yaml")));
  assert.is(nats.image.tag, `${TOOLS["nats-server"].project.version}-alpine`);
  assert.is(etcd.image.tag, `v${TOOLS.etcd.project.version}`);
});

test("the values in the Argo CD and Flux examples are valid", async () => {
  const [application] = documentsOf(read("gitops/argocd/applications.yaml"));
  const [release] = ofKind(documentsOf(read("gitops/flux/tutti.yaml")), "HelmRelease");
  for (const values of [application.spec.source.helm.valuesObject, release.spec.values]) {
    const { containers } = podOf(await render(values), "Deployment", "tutti-operator").spec;
    assert.match(containers[0].image, /^registry\.example\.com\/tutti:\d/);
  }
});

test.run();
