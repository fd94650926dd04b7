// The real kubectl and Tutti get the same files and variables, and the real API server says whom each arrives as.
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect as dial } from "node:net";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { WebSocketServer } from "ws";
import { parse, stringify } from "yaml";
import { KubeClient } from "../../backends/kube/client.ts";
import { findCluster } from "../../backends/kube/credentials.ts";
import { watch } from "../../backends/kube/watch.ts";
import { throughApiServer } from "../../client/sdk/endpoint.ts";
import { Transport } from "../../client/sdk/transport.ts";
import { openWebSocket } from "../../client/sdk/websocket.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { startControlPlane } from "../../sandbox/control-plane/control-plane.ts";
import { tryRun } from "../../sandbox/process/run.ts";
import { findTool } from "../../sandbox/tools/find.ts";
import { failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const dir = scratchDir();
const kubectl = await findTool("kubectl");
const { url, token, authority, kubeconfig, stop } = await startControlPlane({ dir });
const ann = await authority.issue("ann", { user: "ann", hosts: ["127.0.0.1", "cluster.test"] });
const annsPair = { cert: readFileSync(ann.cert, "utf8"), key: readFileSync(ann.key, "utf8") };
const CLUSTER = { server: url, "certificate-authority-data": btoa(authority.pem) };
const REVIEW = { method: "POST", path: "/apis/authentication.k8s.io/v1/selfsubjectreviews", body: {} };
const V1 = "client.authentication.k8s.io/v1";
Object.assign(process.env, {
  HOME: dir,
  KUBERC: "off",
  KUBERNETES_SERVICE_HOST: "",
  NO_PROXY: "",
  no_proxy: "",
});

const servers = [];
async function listening(server) {
  servers.push(server);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}
test.after(() => {
  for (const server of servers) server.close().closeAllConnections();
  return stop();
});

let count = 0;
function file(content, name = `file-${++count}`) {
  const path = join(dir, name);
  mkdirSync(dirname(path), { recursive: true });
  const raw = typeof content === "string" || Buffer.isBuffer(content);
  writeFileSync(path, raw ? content : stringify(content), { mode: 0o700 });
  return path;
}
const config = (user, cluster = CLUSTER, name = "a") => ({
  "current-context": name,
  clusters: [{ name, cluster }],
  users: [{ name, user }],
  contexts: [{ name, context: { cluster: name, user: name, namespace: name } }],
});
const as = (name) => ({ token, as: name });

async function tuttiAs(choice) {
  const kube = await KubeClient.connect(choice);
  return (await kube.transport.json(REVIEW).finally(() => kube.close())).status.userInfo;
}

/** `expected` is the user's name, or what Tutti says when both refuse. */
async function agree(files, expected, choice = {}) {
  process.env.KUBECONFIG = [files].flat().join(":");
  const flags = Object.entries(choice).map(([name, value]) => `--${name}=${value}`);
  const theirs = await tryRun(kubectl, ["create", `--raw=${REVIEW.path}`, "--filename=-", ...flags], {
    input: "{}",
  });
  if (expected instanceof RegExp) {
    assert.is.not(theirs.code, 0, `kubectl takes what Tutti refuses with ${expected}`);
    const message = await failureOf(tuttiAs(choice));
    assert.not.match(message, token);
    return assert.match(message, expected);
  }
  assert.is(theirs.code, 0, theirs.stderr);
  const ours = await tuttiAs(choice);
  assert.equal(ours, JSON.parse(theirs.stdout).status.userInfo);
  assert.is(ours.username, expected);
}

test("files are merged: missing and empty ones are skipped, and the first to set a thing wins", async () => {
  const [first, second] = [file(config(as("first"))), file(config(as("second")))];
  const other = file(config(as("other"), CLUSTER, "b"));
  await agree(
    [join(dir, "missing"), "", file(""), file("# nothing\n"), first, second, other, first],
    "first",
  );
  await agree([file({ "current-context": "", users: null }), other, first], "other");
  assert.is((await findCluster()).namespace, "b");
  await agree([file({ "current-context": "b" }), first, other], "other");
  await agree([file({ users: [{ name: "a", user: { token } }] }), first], "admin");
  await agree([first, other], "other", { context: "b" });
  await agree(first, "second", { kubeconfig: second });
  file(config(as("home")), ".kube/config");
  await agree("", "home");
  await agree(first, /cannot read the kubeconfig .*missing/, { kubeconfig: join(dir, "missing") });
  await agree(first, /no context "c"/, { context: "c" });
});

test("a path starts at the file that holds it", async () => {
  file(authority.pem, "one/ca.crt");
  file(annsPair.cert, "two/keys/ann.crt");
  file(annsPair.key, "two/keys/ann.key");
  const { users, ...rest } = config(
    { "client-certificate": "keys/ann.crt", "client-key": "../two/keys/ann.key" },
    { server: `${url}/`, "certificate-authority": "ca.crt" },
  );
  await agree([file(rest, "one/config"), file({ users }, "two/config")], "ann");
});

test("a file may be JSON or UTF-16, or have a BOM, CRLF, anchors or a second document", async () => {
  const yaml = stringify(config(as("ann"), CLUSTER, "2026-01-02"));
  const windows = `\uFEFF${yaml.replaceAll("\n", "\r\n")}`;
  const anchored = `x: &me {token: "${token}"}\n${stringify(config({ as: "ann", MERGE: 1 })).replace("MERGE: 1", "<<: *me")}`;
  const json = JSON.stringify(config(as("ann")), null, "\t");
  const insecure = stringify(config(as("ann"), { server: url, "insecure-skip-tls-verify": "yes" }));
  for (const content of [
    windows,
    Buffer.from(windows, "utf16le"),
    json,
    anchored,
    insecure,
    `${yaml}---\na: b\n`,
  ])
    await agree(file(content), "ann");
});

test("what kubectl refuses is refused by its cause, and no token is quoted", async () => {
  const good = config({ token });
  await agree(
    [file(good), file(`users:\n- user: {token: ${token}\n  name: [`)],
    /cannot read the kubeconfig/,
  );
  await agree([file(good), dir], /cannot read the kubeconfig/);
  await agree(file({ ...good, users: [...good.users, ...good.users] }), /two users are named "a"/);
  await agree(file({ ...good, kind: "Pod", apiVersion: "v1" }), /kind/);
  await agree(file(config({ token }, { ...CLUSTER, "insecure-skip-tls-verify": true })), /has both/);
  await agree(file(config({ token }, { server: url, "certificate-authority": "gone" })), /ENOENT.*gone/);
  await agree(file(config({ token }, { server: url, "certificate-authority-data": btoa("x") })), /not PEM/);
  await agree(file(config({ token }, { ...CLUSTER, "proxy-url": "ftp://127.0.0.1" })), /proxy-url/);
  await agree(file(config({ "client-certificate": ann.cert })), /no client-key/);
  await agree(file(config({ token, "as-groups": ["g"] })), /without "as"/);
  await agree(file(config({ "auth-provider": { name: "gcp" } })), /dropped the auth-provider "gcp"/);
  // kubectl would try localhost:8080 for these.
  const without = (field) => failureOf(findCluster({ kubeconfig: file({ ...good, [field]: null }) }));
  assert.match(await without("current-context"), "no current-context");
  assert.match(await without("clusters"), 'no cluster "a"');
  assert.match(await failureOf(findCluster({ kubeconfig: file("") })), "no cluster is configured");
});

test("impersonation carries every group and extra, through the SDK too", async () => {
  const extra = { "example.com/scope": ["read", "write"] };
  await agree(
    file(config({ ...as("zoë"), "as-uid": "7", "as-groups": ["a", "b, c"], "as-user-extra": extra })),
    "zoë",
  );
  const sdk = new Transport(throughApiServer(await findCluster(), ""));
  assert.equal(
    JSON.parse(await sdk.text(REVIEW).finally(() => sdk.close())).status.userInfo,
    await tuttiAs(),
  );
});

test("tokenFile outranks token, and is read again after a 401", async () => {
  file(`${token}\r\n`, "three/token");
  await agree(file(config({ token: "stale", tokenFile: "token" }), "three/config"), "admin");
  await agree(file(config({ token, tokenFile: "gone" })), "admin");
  await agree(file(config({ tokenFile: "gone" })), /ENOENT.*gone/);
  const kube = await KubeClient.connect({
    kubeconfig: file(config({ tokenFile: file("stale", "rotating") })),
  });
  assert.match(await failureOf(kube.transport.json(REVIEW)), "Unauthorized");
  file(token, "rotating");
  assert.is((await kube.transport.json(REVIEW)).status.userInfo.username, "admin");
  await kube.close();
});

test("no credential goes to a server without TLS", async () => {
  const heard = [];
  const port = await listening(
    createServer((request, response) => {
      heard.push(request.headers.authorization);
      response.end('{"status": {"userInfo": {"username": "nobody"}}}');
    }),
  );
  await agree(file(config({ token }, { server: `127.0.0.1:${port}` })), "nobody");
  assert.equal(heard, [undefined, undefined]);
});

/** A plugin that gives these statuses in turn, the last one for good, and notes what it was told. */
function plugin(statuses, overrides = {}, cluster = CLUSTER) {
  const folder = `plugin-${++count}`;
  const { apiVersion = V1 } = overrides;
  const replies = statuses.map(
    (status) => `${JSON.stringify({ apiVersion, kind: "ExecCredential", status })}\n`,
  );
  file(replies.join(""), `${folder}/replies`);
  const calls = file("", `${folder}/calls`);
  const script = `printf '%s\\n' "$KUBERNETES_EXEC_INFO" >> "$CALLS"; head -n "$(wc -l < "$CALLS")" "$1" | tail -n 1`;
  file(`#!/bin/sh\n${script}\n`, `${folder}/bin/login`);
  const exec = {
    apiVersion,
    command: "./bin/login",
    args: [join(dir, folder, "replies")],
    env: [{ name: "CALLS", value: calls }],
    interactiveMode: "IfAvailable",
    ...overrides,
  };
  const told = () =>
    readFileSync(calls, "utf8")
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  return { exec, told, kubeconfig: file(config({ exec }, cluster), `${folder}/config`) };
}

test("a plugin is told what kubectl tells it, and may give a token or a certificate", async () => {
  const extensions = [{ name: "client.authentication.k8s.io/exec", extension: { audience: "x" } }];
  for (const { kubeconfig, told } of [
    plugin([{ token }], { provideClusterInfo: true }, { ...CLUSTER, extensions }),
    plugin([{ token }], { provideClusterInfo: true }),
    plugin([{ token }], { apiVersion: `${V1}beta1`, interactiveMode: undefined }),
  ]) {
    await agree(kubeconfig, "admin");
    assert.is(told().length, 2);
    assert.equal(told()[1], told()[0]);
  }
  await agree(
    plugin([{ clientCertificateData: annsPair.cert, clientKeyData: annsPair.key }]).kubeconfig,
    "ann",
  );
  await agree(file(config({ token, exec: plugin([]).exec })), "admin");
});

test("a plugin that is missing, fails or talks nonsense is named", async () => {
  const cases = [
    [
      [],
      { command: "no-such-plugin", installHint: "Get it from IT." },
      /no-such-plugin is not installed\nGet it/,
    ],
    [[], { command: "false" }, /false ended with exit code 1/],
    [[], { command: "echo", args: [token] }, /not JSON/],
    [[{}], {}, /neither a token nor a certificate/],
    [[{ token }], { interactiveMode: undefined }, /needs an interactiveMode/],
    [[{ token }], { apiVersion: `${V1}alpha1` }, /needs the apiVersion/],
  ];
  for (const [statuses, overrides, expected] of cases)
    await agree(plugin(statuses, overrides).kubeconfig, expected);
  const { kubeconfig } = plugin([], { command: "sh", args: ["-c", "exec yes"] });
  assert.match(await failureOf(tuttiAs({ kubeconfig })), "printed more than");
});

test("a plugin runs again when its token has expired or is refused, and not before", async () => {
  const expiring = plugin([{ token, expirationTimestamp: "2020-01-01T00:00:00Z" }, { token }]);
  const cluster = await findCluster(expiring);
  for (const _ of [1, 2, 3]) await cluster.credentials();
  assert.is(expiring.told().length, 2);

  const [forKube, forSdk] = [1, 2].map(() => plugin([{ token: "revoked" }, { token }]));
  const kube = await KubeClient.connect(forKube);
  const sdk = new Transport(throughApiServer(await findCluster(forSdk), ""));
  await Promise.all([1, 2, 3].flatMap(() => [kube.transport.json(REVIEW), sdk.text(REVIEW)]));
  assert.equal([forKube.told().length, forSdk.told().length], [2, 2]);
  await Promise.all([kube.close(), sdk.close()]);
});

test("a plugin's prompt is shown, and on a terminal it reads the answer for longer than a call may take", async () => {
  const reply = JSON.stringify({ apiVersion: V1, kind: "ExecCredential", status: { token: "%s" } });
  const command = file(`#!/bin/sh\necho Password: >&2; read -r word; sleep 1.2; printf '${reply}' "$word"\n`);
  const { kubeconfig } = plugin([], { command, interactiveMode: "Always" });
  const program = file(
    `import { KubeClient } from "${import.meta.resolve("../../backends/kube/client.ts")}";
    const kube = await KubeClient.connect(${JSON.stringify({ kubeconfig })});
    console.log((await kube.transport.json({ ...${JSON.stringify(REVIEW)}, deadlineMs: 1000 })).status.userInfo.username);
    await kube.close();`,
    "whoami.mjs",
  );
  const words = [process.execPath, program];
  assert.match((await tryRun(words[0], [program])).stderr, "needs a terminal");
  const args =
    process.platform === "darwin"
      ? ["-q", "/dev/null", ...words]
      : ["-qec", `'${words.join("' '")}'`, "/dev/null"];
  assert.match((await tryRun("script", args, { input: `${token}\n` })).stdout, /Password:\s+admin/);
});

test("an expired OIDC token is renewed, and its successor is left for kubectl", async () => {
  const jwt = (exp) => `e30.${Buffer.from(JSON.stringify({ exp })).toString("base64url")}.x`;
  const fresh = jwt(4_000_000_000);
  const grants = [];
  const port = await listening(
    createSecureServer(annsPair, async (request, response) => {
      if (request.url === "/token") grants.push([request.headers.authorization, await text(request)]);
      const username = request.headers.authorization === `Bearer ${fresh}` ? "renewed" : "stale";
      const tokens = { access_token: "x", id_token: fresh, refresh_token: "second" };
      response.setHeader("content-type", "application/json");
      response.end(
        JSON.stringify({ token_endpoint: `${server}/token`, ...tokens, status: { userInfo: { username } } }),
      );
    }),
  );
  const server = `https://127.0.0.1:${port}`;
  const provider = {
    "idp-issuer-url": server,
    "idp-certificate-authority": authority.files.cert,
    "client-id": "cli",
    "client-secret": "s",
    "id-token": jwt(1),
    "refresh-token": "first",
  };
  const expired = config({ "auth-provider": { name: "oidc", config: provider } }, { ...CLUSTER, server });
  const [ours, theirs] = [file(expired), file(expired)];
  assert.is((await tuttiAs({ kubeconfig: ours })).username, "renewed");
  for (const path of [ours, theirs]) await agree(path, "renewed");
  assert.equal(grants, [grants[1], grants[0]]);
  assert.equal(...[ours, theirs].map((path) => parse(readFileSync(path, "utf8")).users));
});

test("proxy-url and HTTPS_PROXY carry calls, the SDK's and its WebSockets too", async () => {
  const tunnels = [];
  const proxy = createServer().on("connect", (request, socket) => {
    tunnels.push(`${request.url} ${request.headers["proxy-authorization"]}`);
    const onward = dial(Number(request.url.split(":")[1]), "127.0.0.1");
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket
      .on("error", () => {})
      .pipe(onward.on("error", () => {}))
      .pipe(socket);
  });
  const proxyUrl = `http://me:p%40ss@127.0.0.1:${await listening(proxy)}`;
  const used = (address) => Array(2).fill(`${new URL(address).host} Basic ${btoa("me:p@ss")}`);
  await agree(file(config({ token }, { ...CLUSTER, "proxy-url": proxyUrl })), "admin");
  assert.equal(tunnels.splice(0), used(url));

  process.env.HTTPS_PROXY = proxyUrl;
  await agree(file(config({ token })), "admin");
  assert.equal(tunnels, [], "loopback is never proxied");
  // Only the proxy knows this name.
  const server = url.replace("127.0.0.1", "cluster.test");
  await agree(
    file(config({ token }, { ...CLUSTER, server, "tls-server-name": "kubernetes.default.svc" })),
    "admin",
  );
  assert.equal(tunnels.splice(0), used(server));

  const far = createSecureServer(annsPair, (_request, response) => response.end("hello"));
  new WebSocketServer({ server: far }).on("connection", (socket) => socket.close(4001));
  const farUrl = `https://cluster.test:${await listening(far)}`;
  const cluster = await findCluster({ kubeconfig: file(config({ token }, { ...CLUSTER, server: farUrl })) });
  const sdk = new Transport(throughApiServer(cluster));
  assert.is(await sdk.text({ method: "GET", path: "/" }), "hello");
  const socket = await openWebSocket(sdk, { path: "/" });
  socket.resume();
  assert.is((await once(socket, "close"))[0], 4001);
  assert.equal(tunnels, used(farUrl));
  await sdk.close();
});

test("a watch of a quiet kind ends without an error, so that it is resumed without a warning", async () => {
  const kube = await KubeClient.connect({ kubeconfig });
  const { resourceVersion } = (await kube.pages(namespaces, {}).next()).value;
  const scope = { resourceVersion, labelSelector: "quiet=true", signal: AbortSignal.timeout(20_000) };
  const events = await Array.fromAsync(watch(kube, namespaces, { ...scope, silenceMs: 50 }));
  assert.equal(
    events.filter(({ type }) => type !== "BOOKMARK"),
    [],
  );
  await kube.close();
});

test.run();
