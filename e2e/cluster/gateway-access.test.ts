import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { findCluster } from "../../backends/kube/credentials.ts";
import { openConnection } from "../../client/sdk/connection.ts";
import { connect, Tutti } from "../../client/sdk/index.ts";
import { fetchFrom } from "../gateway/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

// A route that RBAC does not guard must be named here, where a reviewer will see it.
const ANONYMOUS = /^\/(healthz|api\/health|ucxi\/v1\/health|api\/cluster\/register|console(\/.*)?)?$/;
const FOR_ANY_CALLER = /^\/(openapi\.json|v1\/whoami|v1\/status|apis(\/.*)?|mcp)$/;
// These show only what the caller may list, as console.test.ts checks.
const FILTERED = /^\/v1\/console\/(?!namespaces\/)/;
const FOR_THE_PEER_ITSELF =
  /^\/(v1\/namespaces\/\{namespace\}\/peers\/\{name\}\/connect|api\/cluster\/heartbeat|api\/v1\/assignments)$/;

const cluster = await sharedCluster();
const ca = readFileSync(cluster.env.TUTTI_CA, "utf8");
const [home, elsewhere] = await Promise.all([cluster.namespace(), cluster.namespace()]);
const [nobody, neighbour] = await Promise.all([
  home.serviceAccount([]),
  elsewhere.serviceAccount([{ resources: ["*"], verbs: ["*"] }]),
]);

const served = await fetchFrom(`${cluster.gatewayUrls[0]}/openapi.json`, ca, { token: nobody.token });
const routes = Object.entries(JSON.parse(served.text).paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({
    path,
    method: method.toUpperCase(),
    access: operation["x-tutti-access"],
  })),
);
const guarded = routes.filter(({ access }) => typeof access === "object");

function call({ method, path }, token, more = {}) {
  const filled = path.replace("{namespace}", home.name).replace(/\{\w+\}/g, "1");
  const headers = { "x-tutti-namespace": home.name, ...more };
  return fetchFrom(`${cluster.gatewayUrls.at(-1)}${filled}`, ca, { method, token, headers });
}

test("what is served is what the reference describes", () => {
  const { paths } = JSON.parse(readFileSync("docs/reference/openapi.json", "utf8"));
  assert.equal(JSON.parse(served.text).paths, paths);
  assert.ok(guarded.length >= 2);
});

test("no route is open but those that are meant to be", async () => {
  for (const route of routes) {
    if (route.access === "anonymous") assert.match(route.path, ANONYMOUS);
    if (route.access === "authenticated")
      assert.ok(
        [FOR_ANY_CALLER, FILTERED, FOR_THE_PEER_ITSELF].some((list) => list.test(route.path)),
        route.path,
      );
    if (route.access === "anonymous") continue;
    const replies = await Promise.all([
      call(route),
      call(route, "not-a-token"),
      call(route, undefined, { "x-remote-user": "admin", "x-remote-group": "system:masters" }),
    ]);
    assert.equal(
      replies.map(({ status }) => status),
      [401, 401, 401],
      `${route.method} ${route.path}`,
    );
  }
});

test("every other route refuses a caller with no rights, and one with all rights in another namespace", async () => {
  for (const route of guarded) {
    for (const { token, username } of [nobody, neighbour]) {
      const { status, text } = await call(route, token);
      assert.is(status, 403, `${route.method} ${route.path}: ${text}`);
      assert.match(text, `${username} may not ${route.access.verb} ${route.access.resource}`);
    }
  }
});

test("a right to one object reaches that object alone, and ends with its RoleBinding", async () => {
  const { token, name } = await home.serviceAccount([
    { resources: ["gpujobs"], verbs: ["get"], resourceNames: ["mine"] },
  ]);
  const explain = async (job) =>
    (await call({ method: "GET", path: `/v1/namespaces/{namespace}/gpujobs/${job}/explain` }, token)).status;
  assert.equal([await explain("mine"), await explain("theirs")], [404, 403]);
  await home.kubectl.run(["delete", "rolebinding", name]);
  await eventually(async () => assert.is(await explain("mine"), 403));
});

test("any kubeconfig reaches the gateway through the API server, with its groups", async () => {
  await using tutti = await connect({
    gateway: "",
    token: "",
    cluster: await findCluster({ kubeconfig: nobody.kubeconfig }),
  });
  const { username, groups, via } = await tutti.whoAmI();
  assert.equal([username, via, tutti.namespace], [nobody.username, "apiserver", home.name]);
  assert.ok(groups.includes(`system:serviceaccounts:${home.name}`));
  assert.is((await tutti.jobs.explain("any").catch((error) => error)).code, "UCXL-403-FORBIDDEN");
  assert.match(
    await nobody.kubectl.run(["get", "tuttigateway", "main", "--output=jsonpath={.status.url}"]),
    "https://",
  );
});

test("a pod needs no settings: it asks the API server the way, then calls directly", async () => {
  const folder = join(scratchDir(), "serviceaccount");
  const { server, credentials } = cluster.kube.transport.cluster;
  const files = { token: nobody.token, namespace: home.name, "ca.crt": (await credentials()).tls.ca };
  mkdirSync(folder);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const { hostname, port } = new URL(server);
  const env = {
    KUBERNETES_SERVICE_HOST: hostname,
    KUBERNETES_SERVICE_PORT: port,
    TUTTI_SERVICE_ACCOUNT_DIR: folder,
  };
  await using tutti = new Tutti(openConnection({}, env));
  const { username, via } = await tutti.whoAmI();
  assert.equal([username, via, tutti.namespace], [nobody.username, "token", home.name]);
});

test.after(() => cluster.kube.close());
test.run();
