import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { sharedCluster } from "../support/cluster.ts";
import { Gangs } from "../support/gangs.ts";

const cluster = await sharedCluster();
const gangs = await Gangs.on(cluster, "gb200:2");
const { ns } = gangs;
const lease = (name, spec = {}) => ns.create(leases, { metadata: { name }, spec });
const holdersOf = ({ status }) => status.holders?.map(({ holder }) => holder).join();

async function variablesOf(pod) {
  const { spec } = JSON.parse(await ns.kubectl.run(["get", "pod", pod, "--output=json"]));
  return Object.fromEntries(spec.containers[0].env.map(({ name, value }) => [name, value]));
}

test("a job waits for a Lease without GPUs, and then runs with its token", async () => {
  await gangs.submit("writer", { workers: 2, leases: ["writes"] });
  await gangs.reaches("writer", { reason: "LeaseUnavailable", message: "Lease writes does not exist" });
  await lease("writes", { claims: [{ holder: "freeze" }] });
  await ns.waitFor(leases, "writes", ({ status }) => status.held === 1);
  await gangs.reaches("writer", { reason: "WaitingForLease", message: "Lease writes is held by freeze" });
  await gangs.run("bystander", { workers: 2 });
  await ns.delete(gpuJobs, "bystander");

  await ns.patch(leases, "writes", { spec: { claims: null } });
  await gangs.reaches("writer", { phase: "Running" });
  const { status } = await ns.waitFor(leases, "writes", (object) => holdersOf(object) === "gpujob/writer");
  const { TUTTI_LEASE_TOKEN, TUTTI_LEASE_TOKENS } = await variablesOf("writer-1-1");
  assert.equal(
    [TUTTI_LEASE_TOKEN, JSON.parse(TUTTI_LEASE_TOKENS).writes],
    Array(2).fill(status.holders[0].token),
  );
});

test("a suspended job passes its Leases on", async () => {
  await gangs.submit("next", { leases: ["writes"] });
  await gangs.reaches("next", { reason: "WaitingForLease" });
  await ns.patch(gpuJobs, "writer", { spec: { suspend: true } });
  await gangs.reaches("next", { phase: "Running" });
  assert.equal(await gangs.livePods("writer"), []);
  await ns.delete(gpuJobs, "next");
});

test("jobs that want the same Leases in opposite orders run one after another", async () => {
  await Promise.all([lease("left"), lease("right")]);
  const names = ["a", "b", "c", "d"];
  await Promise.all(
    names.map((name, index) =>
      gangs.submit(name, { leases: index % 2 ? ["left", "right"] : ["right", "left"] }),
    ),
  );
  for (const _ of names) {
    const running = await ns.eventually(async () => {
      const jobs = (await ns.list(gpuJobs)).filter(({ metadata }) => names.includes(metadata.name));
      const placed = jobs.filter(({ status }) => ["Starting", "Running"].includes(status.phase));
      return placed.some(({ status }) => status.phase === "Running") && placed;
    });
    assert.is(running.length, 1);
    const { name } = running[0].metadata;
    await gangs.exit(`${name}-1-0`, 0);
    await gangs.reaches(name, { phase: "Succeeded" });
  }
});

test.run();
