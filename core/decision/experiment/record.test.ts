import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuJobs } from "../../../crds/schemas/gpujob.ts";
import { recordOf } from "../fixtures.ts";
import { fingerprintOf } from "./fingerprint.ts";
import { experimentRecord } from "./record.ts";
import { repeatWarning } from "./repeat.ts";

const env = [
  { name: "A", value: "1" },
  { name: "B", value: "2" },
];

function jobOf({ container = {}, status = {}, ...spec } = {} as Record<string, unknown>) {
  const containers = [
    { name: "train", image: "train:1", command: ["run", "fast"], env, ...(container as object) },
  ];
  return gpuJobs.schema.parse({
    metadata: { name: "job", uid: "0123456789", resourceVersion: "1", creationTimestamp: "" },
    spec: {
      workers: 2,
      gpusPerWorker: 4,
      experiment: { statement: "Try it" },
      template: { spec: { containers } },
      ...spec,
    },
    status,
  });
}

test("the fingerprint follows image, command, environment and shape, and nothing else", () => {
  const same = (change) => fingerprintOf(jobOf(change).spec) === fingerprintOf(jobOf().spec);
  for (const container of [{ image: "train:2" }, { args: ["-v"] }, { env: env.slice(1) }])
    assert.not(same({ container }));
  assert.not(same({ workers: 4, gpusPerWorker: 2 }));
  assert.not(same({ gpu: { models: ["H100"] } }));
  assert.ok(
    same({
      priority: 5,
      experiment: undefined,
      container: { name: "x", env: env.toReversed(), command: ["run"], args: ["fast"] },
    }),
  );
});

test("a failed job's record has its GPU-hours, its place and its last words, without credentials", () => {
  const placement = { model: "GB200", nodes: ["n0", "n0"], domains: ["rack-0"] };
  const status = {
    phase: "Failed",
    reason: "WorkerFailed",
    message: "NaN; api_key=s3cret",
    attempt: 2,
    runSeconds: 5400,
    placement,
  };
  const { outcome, rationale, job, provenance } = experimentRecord(jobOf({ status }), ["approval"], 0);
  assert.is(outcome, "Failed");
  assert.is(rationale, "Failed after 1h30m on 8 GB200: NaN; api_key=[REDACTED]");
  assert.equal(
    [job?.gpuHours, job?.placement?.nodes, provenance],
    [12, ["n0"], { influencedBy: ["approval"] }],
  );
});

test("a job that is deleted while it runs is Abandoned, with the time of its last attempt too", () => {
  const status = { phase: "Running", attempt: 2, runSeconds: 1800, startedAt: new Date(0).toISOString() };
  const { outcome, job } = experimentRecord(jobOf({ status }), [], 1_800_000);
  assert.equal([outcome, job?.gpuHours], ["Abandoned", 8]);
});

test("the warning names the latest failure that anyone may see", () => {
  const run = (name, outcome, year, visibleTo: string[] = []) =>
    recordOf(name, { outcome, decidedAt: `${year}-01-01T00:00:00Z`, visibleTo });
  assert.is(
    repeatWarning([
      run("a", "Succeeded", 2020),
      run("b", "Abandoned", 2021),
      run("c", "Failed", 2022, ["pm"]),
    ]),
    undefined,
  );
  assert.match(
    repeatWarning([run("a", "Failed", 2020), run("b", "Failed", 2021), run("c", "Succeeded", 2022)]) ?? "",
    "failed 2 times before; see DecisionRecord b, though it has since succeeded in c",
  );
});

test.run();
