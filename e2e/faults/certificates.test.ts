import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect as dial } from "node:tls";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { GATEWAY_OBJECT_PATH } from "../../core/http/api.ts";
import { secrets } from "../../crds/kubernetes/builtin.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { apiServices, validatingWebhooks } from "../../operator/certificates/self-issued.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";

const sandbox = await ownSandbox({
  fleet: "",
  replicas: 2,
  backends: 0,
  settings: { certificates: { validity: "12s" } },
});
const { kube } = sandbox;
const ns = await sandbox.namespace();
const SECRET = { namespace: "tutti-system", name: "tutti-tls" };
const manifest = (name, metadata) => ({
  metadata: { name, namespace: ns.name, ...metadata },
  spec: { suspend: true, template: { spec: { containers: [{ name: "a", image: "a" }] } } },
});

const admit = () => kube.create({ ...gpuJobs, schema: z.unknown() }, manifest("probe"), { dryRun: "All" });
const throughApiServer = () => kube.call(z.unknown(), { method: "GET", path: GATEWAY_OBJECT_PATH });
const storedCa = async () => (await kube.get(secrets, SECRET)).data["ca.crt"];

async function bundles() {
  const { webhooks } = await kube.get(validatingWebhooks, { name: "tutti" });
  const { spec } = await kube.get(apiServices, { name: "v1.gateway.tutti.dev" });
  return [
    ...new Set([spec, ...webhooks.map(({ clientConfig }) => clientConfig)].map(({ caBundle }) => caBundle)),
  ];
}

/** The serial number that each replica shows to a new, verified connection. */
function serials(ca) {
  const serialAt = async (url) => {
    const { hostname, port } = new URL(url);
    const socket = dial({ host: hostname, port, ca });
    await once(socket, "secureConnect");
    const { serialNumber } = socket.getPeerX509Certificate();
    socket.destroy();
    return serialNumber;
  };
  return Promise.all(sandbox.gatewayUrls.map(serialAt));
}

test("replicas that start together agree on one CA, and renew with no failed call", async () => {
  const ca = readFileSync(sandbox.env.TUTTI_CA, "utf8");
  assert.equal(await bundles(), [btoa(ca)]);
  const first = await serials(ca);
  const failures = [];
  await eventually(async () => {
    const [now] = await Promise.all([serials(ca), admit(), throughApiServer()]).catch((error) => [
      void failures.push(error),
    ]);
    const stored = new X509Certificate(atob((await kube.get(secrets, SECRET)).data["tls.crt"])).serialNumber;
    return !first.includes(stored) && now?.every((serial) => serial === stored) === true;
  });
  assert.equal(failures, []);
});

test("a caBundle that something removes is put back", async () => {
  await kube.patch(validatingWebhooks, { name: "tutti" }, [
    { op: "remove", path: "/webhooks/0/clientConfig/caBundle" },
  ]);
  await kube.patch(apiServices, { name: "v1.gateway.tutti.dev" }, { spec: { caBundle: null } });
  await eventually(async () => assert.equal(await bundles(), [await storedCa()]));
});

test("deleting the Secret replaces the CA everywhere", async () => {
  const old = await storedCa();
  await kube.delete(secrets, SECRET);
  await eventually(async () => {
    const ca = await storedCa();
    assert.is.not(ca, old);
    assert.equal(await bundles(), [ca]);
    await Promise.all([serials(atob(ca)), admit(), throughApiServer()]);
  });
});

test("with no replica up nothing gets in unchecked, yet status, finalizers and deletion still work", async () => {
  await ns.create(gpuJobs, manifest("held", { finalizers: ["example.com/hold"] }));
  await Promise.all(sandbox.tutti.operators.map(({ server }) => server.kill()));
  assert.match(await failureOf(admit()), "failed calling webhook");
  await kube.patch(
    gpuJobs,
    { namespace: ns.name, name: "held", subresource: "status" },
    { status: { reason: "Test" } },
  );
  await ns.delete(gpuJobs, "held");
  await ns.patch(gpuJobs, "held", { metadata: { finalizers: null } });
  assert.is(await ns.get(gpuJobs, "held"), undefined);
});

test.after(() => kube.close().then(sandbox.stop));
test.run();
