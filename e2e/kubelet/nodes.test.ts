import { readFileSync } from "node:fs";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { namespaces, persistentVolumeClaims, services } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { BUSYBOX_IMAGE, kubeletCluster } from "../support/kubelets.ts";

const cluster = await kubeletCluster();
const ns = await cluster.namespace();
const [first, second] = cluster.nodes;
const onNode = ({ name }) => ({
  nodeSelector: { "kubernetes.io/hostname": name },
  terminationGracePeriodSeconds: 0,
});
const inClient = (...command) => ns.kubectl.run(["exec", "client", "--", ...command]);

test("a pod reaches an image of our own on the other node through a Service, and keeps a volume", async () => {
  const server = `require("http").createServer((_, reply) => reply.end(process.env.GREETING + process.getuid())).listen(8080)`;
  const image = "example.com/http-greeter:1";
  await cluster.loadImage({
    name: image,
    base: ["node"],
    files: { "/app/server.js": { content: server } },
    entrypoint: ["node", "/app/server.js"],
    env: { GREETING: "hello from " },
    user: "1000",
  });
  const labels = { app: "greeter" };
  const metadata = { name: "greeter", labels };
  await ns.create(services, {
    metadata,
    spec: { selector: labels, ports: [{ port: 80, targetPort: 8080 }] },
  });
  await ns.create(pods, { metadata, spec: { ...onNode(first), containers: [{ name: "main", image }] } });
  await ns.create(persistentVolumeClaims, {
    metadata: { name: "data" },
    spec: { accessModes: ["ReadWriteOnce"], resources: { requests: { storage: "1Gi" } } },
  });
  await ns.create(pods, {
    metadata: { name: "client" },
    spec: {
      ...onNode(second),
      containers: [
        { name: "main", image: BUSYBOX_IMAGE, volumeMounts: [{ name: "data", mountPath: "/data" }] },
      ],
      volumes: [{ name: "data", persistentVolumeClaim: { claimName: "data" } }],
    },
  });
  await ns.waitFor(pods, "client", (pod) => pod.status.phase === "Running");
  await ns.eventually(() => inClient("timeout", "2", "wget", "-O", "/data/reply", "http://greeter"));
  const { spec } = await ns.get(persistentVolumeClaims, "data");
  assert.is(
    readFileSync(second.hostPath(`/var/lib/volumes/${spec.volumeName}/reply`), "utf8"),
    "hello from 1000",
  );
  assert.is(await second.run(["hostname"]), `${second.name}\n`);
});

test("a restart of the kubelet leaves its containers running", async () => {
  const kubeletPid = () => second.run(["cat", "/run/kubelet.pid"]);
  const before = await kubeletPid();
  await inClient("touch", "/tmp/same-container");
  await second.restartKubelet();
  assert.is.not(await kubeletPid(), before);
  await ns.eventually(() => inClient("ls", "/tmp/same-container"));
});

test.after(() => cluster.kube.delete(namespaces, { name: ns.name }));

test.run();
