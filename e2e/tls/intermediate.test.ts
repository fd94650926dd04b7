// Each client is given an intermediate CA alone: the one that signed its server, and then that one's sibling.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { WebSocketServer } from "ws";
import { Member } from "../../backends/etcd/member.ts";
import { Nats } from "../../backends/jetstream/connection.ts";
import { LicenseAuthority } from "../../backends/kaching/authority.ts";
import { KubeClient } from "../../backends/kube/client.ts";
import { clientAnchors } from "../../backends/net/tls.ts";
import { connect } from "../../client/sdk/index.ts";
import { openWebSocket } from "../../client/sdk/websocket.ts";
import { startEtcd } from "../../sandbox/etcd.ts";
import { writeKubeconfig } from "../../sandbox/kubeconfig.ts";
import { startNats } from "../../sandbox/nats.ts";
import { run } from "../../sandbox/process/run.ts";
import { postEscalation } from "../../services/session/escalation-hook.ts";
import { fetchFrom } from "../gateway/support.ts";
import { failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { certify } from "./chain.ts";

const dir = scratchDir();
const root = await certify(dir, "root");
const [ours, sibling] = [await root.issue("ours"), await root.issue("sibling")];
const { cert, key, certFile, keyFile } = await ours.issue("server", true);

const server = createServer(
  { cert, key, requestCert: true, rejectUnauthorized: false },
  (request, response) => {
    const data = [{ embedding: [1, 0] }];
    response.end(JSON.stringify({ authorized: request.socket.authorized, valid: true, data }));
  },
).listen(0, "127.0.0.1");
new WebSocketServer({ server });
await once(server, "listening");
const url = `https://127.0.0.1:${server.address().port}`;
const [nats, etcd] = await Promise.all([
  startNats({ dir, extraConfig: `tls { cert_file: "${certFile}", key_file: "${keyFile}" }` }),
  startEtcd({
    dir,
    scheme: "https",
    extraArgs: [
      `--cert-file=${certFile}`,
      `--key-file=${keyFile}`,
      "--heartbeat-interval=20",
      "--election-timeout=200",
    ],
  }),
]);
test.after(() => server.close().closeAllConnections());

const CLIENTS = {
  async Kubernetes(ca) {
    const cluster = { server: url, "certificate-authority": ca.certFile };
    const kube = await KubeClient.connect({
      kubeconfig: await writeKubeconfig(join(dir, "kubeconfig"), { cluster, user: {} }),
    });
    await kube.transport.json({ method: "GET", path: "/" }).finally(() => kube.close());
  },
  async "the SDK, and so the console"(ca) {
    await using tutti = await connect({ gateway: url, token: "t", ca: ca.certFile });
    await tutti.transport.text({ method: "GET", path: "/" });
  },
  async "the SDK's WebSocket"(ca) {
    await using tutti = await connect({ gateway: url, token: "t", ca: ca.cert });
    (await openWebSocket(tutti.transport, { path: "/" })).terminate();
  },
  async NATS(ca) {
    const first = Promise.withResolvers();
    const client = new Nats({ servers: nats.urls, tls: { caFile: ca.certFile } }, first.resolve);
    const problem = await first.promise.finally(() => client.close());
    if (problem) throw new Error(problem);
  },
  async etcd(ca) {
    const member = new Member(etcd.url, { ca: ca.cert });
    await member
      .call("KV.Range", { key: Buffer.from("a") }, { timeoutMs: 10_000 })
      .finally(() => member.close());
  },
  async "a licence authority"(ca) {
    const licenseIdFile = join(dir, "licence");
    writeFileSync(licenseIdFile, "L-1");
    const authority = new LicenseAuthority({
      name: "a",
      url,
      clusterId: "c",
      licenseIdFile,
      caFile: ca.certFile,
    });
    const { outcome, message } = await authority.validate("token", "agent");
    if (outcome !== "Valid") throw new Error(message);
  },
  "the escalation hook": (ca) => postEscalation({ url, caFile: ca.certFile }, "id", {}),
  async "a language model"(ca) {
    const script = `
      import { LanguageModel } from "${import.meta.resolve("../../backends/llm/model.ts")}";
      const log = { warn({ error }) { throw new Error(error) } };
      await new LanguageModel({ url: "${url}", embeddingModel: "e", timeoutSeconds: 10 }, log).embed(["a"]);`;
    await run(process.execPath, ["--input-type=module"], {
      input: script,
      env: { NODE_EXTRA_CA_CERTS: ca.certFile },
    });
  },
};

for (const [name, call] of Object.entries(CLIENTS)) {
  test(`${name}: an intermediate CA is a trust anchor, for what it signed alone`, async () => {
    await call(ours);
    assert.match(await failureOf(call(sibling)), /issuer|unable.to.verify/i);
  });
}

test("a server takes the clients of an intermediate CA, and none of its root's or its sibling's", async () => {
  const accepts = async (bundle, issuer) => {
    server.setSecureContext({ cert, key, ca: clientAnchors(bundle) });
    const { cert: own, key: ownKey } = await issuer.issue("client", true);
    const reply = await fetchFrom(url, root.cert, { tls: { cert: own, key: ownKey } });
    return JSON.parse(reply.text).authorized;
  };
  assert.ok(await accepts(ours.cert, ours));
  assert.ok(await accepts(root.cert, ours));
  assert.ok(await accepts(sibling.cert + ours.cert.replaceAll("\n", "\r\n"), ours));
  assert.not(await accepts(ours.cert, sibling));
  assert.not(await accepts(ours.cert, root));
  assert.not(await accepts("", ours));
});

test.run();
