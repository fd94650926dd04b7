import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { connect } from "../../client/sdk/index.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { tryRun } from "../../sandbox/process/run.ts";
import { findProgram } from "../../sandbox/tools/system.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, until } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const { TUTTI_GATEWAY: gateway, TUTTI_TOKEN: token, TUTTI_CA: ca } = cluster.env;
const tutti = await connect({ gateway, token, ca, namespace: ns.name });
const dir = scratchDir();
const lease = (name, ttl) => ns.create(leases, { metadata: { name }, spec: { ttl } });
const run = (...args) => cluster.cli(["lease", "run", "-n", ns.name, ...args]);

/** Starts a command that ignores SIGTERM and leaves a child of its own. */
async function stubborn(name) {
  const file = join(dir, name);
  const script = `trap "" TERM; sleep 600 & echo $(ps -o ppid= -p $PPID) $! $TUTTI_LEASE_TOKEN > "$0"; wait`;
  const ended = run(name, "--", "sh", "-c", script, file).catch((killed) => killed);
  const [, cli, child, token] = await until("it to start", () =>
    /(\d+) (\d+) (\d+)\n/.exec(readFileSync(file, "utf8")),
  );
  return { ended, cli: Number(cli), child, token };
}

async function hasEnded(pid) {
  const { stdout } = await tryRun(await findProgram("ps"), ["-o", "stat=", "-p", pid]);
  return /^\s*(Z.*)?\s*$/.test(stdout);
}

test("the command gets the token, the caller gets its exit code, and a Lease in use is not taken", async () => {
  await lease("once", "1h");
  const done = await run("once", "--", "sh", "-c", 'echo "$TUTTI_LEASE $TUTTI_LEASE_TOKEN"; exit 3');
  assert.match(done.stdout, /^once \d+\n$/);
  assert.is(done.code, 3);
  assert.is((await run("once", "--wait=0", "--", "/no/such/program")).code, 127);
  await using _held = await tutti.leases.acquire("once", { holder: "me", wait: "0" });
  const refused = await run("once", "--wait=100ms", "--", "echo", "ran");
  assert.equal([refused.code, refused.stdout], [75, ""]);
  assert.match(refused.stderr, "error: Lease once is held by me");
});

test("the command is over before the next grant, whether the CLI is frozen or killed", async () => {
  const cases = ["SIGSTOP", "SIGKILL"].map(async (signal) => {
    const name = signal.toLowerCase();
    await lease(name, "4s");
    const { ended, cli, child } = await stubborn(name);
    process.kill(cli, signal);
    await tutti.leases.withLease(name, async () => assert.ok(await hasEnded(child)));
    if (signal !== "SIGSTOP") return;
    process.kill(cli, "SIGCONT");
    assert.is((await ended).code, 75);
  });
  const releasedByAdmin = async () => {
    await lease("revoked", "4s");
    const { ended, child, token } = await stubborn("revoked");
    const path = `/v1/namespaces/${ns.name}/leases/revoked/release`;
    await tutti.transport.text({ method: "POST", path, body: { token } });
    const { code, stderr } = await ended;
    assert.is(code, 75);
    assert.match(stderr, "Lease revoked is no longer held");
    await eventually(() => hasEnded(child));
  };
  await Promise.all([...cases, releasedByAdmin()]);
});

test.run();
