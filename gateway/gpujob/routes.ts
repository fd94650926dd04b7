import { bulkhead } from "cockatiel";
import { z } from "zod";
import { type JobAnswer, jobAnswer } from "../../core/gpujob/api.ts";
import { unappliedJob } from "../../core/gpujob/unapplied.ts";
import { droppedFields, type FieldProblem } from "../../core/kube/field-shapes.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import type { Visible } from "../../core/scheduling/explanation/schema.ts";
import { objectName } from "../../crds/fields.ts";
import type { ObjectRef } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, type GpuJobSpec, gpuJobs } from "../../crds/schemas/gpujob.ts";
import { GatewayError } from "../http/errors.ts";
import { parseInput } from "../http/json.ts";
import { type Call, defineRoute, type Route } from "../http/route.ts";

/** What these routes need of the scheduler. */
export interface JobAnswers {
  find(job: ObjectRef): Promise<GpuJob | undefined>;
  /** Those whose jobs an answer might name. */
  namespaces(): string[];
  problemsOf(spec: GpuJobSpec): Promise<FieldProblem[]>;
  explain(job: GpuJob, visible: Visible, signal: AbortSignal): Promise<JobAnswer>;
  plan(job: GpuJob, visible: Visible, signal: AbortSignal): Promise<JobAnswer>;
}

// Each answer replays the scheduler on a copy of the fleet, so a replica makes one at a time.
const LIMITS = { callsPerSecond: 10 };
const MAX_WAITING = 32;
const line = bulkhead(1, MAX_WAITING);

function inTurn(answer: () => Promise<JobAnswer>): Promise<JobAnswer> {
  if (line.queueSlots > 0) return line.execute(answer);
  throw new GatewayError(
    429,
    `${MAX_WAITING} questions about jobs are waiting already; ask again in a moment`,
  );
}

const manifest = z.object({
  apiVersion: z.literal(gpuJobs.apiVersion).optional(),
  kind: z.literal(gpuJobs.kind).optional(),
  metadata: z.object({ name: objectName.default("unnamed"), namespace: z.string().optional() }).prefault({}),
  spec: z.unknown().describe("As in a GpuJob."),
});
const withSpec = z.object({ spec: gpuJobs.spec });

export const routes: Route<JobAnswers>[] = [
  defineRoute({
    id: "explainGpuJob",
    method: "GET",
    path: "/v1/namespaces/:namespace/gpujobs/:name/explain",
    summary: "Where a job runs, or what it waits for",
    access: { verb: "get", resource: "gpujobs" },
    limits: LIMITS,
    reply: jobAnswer,
    async handle(call, answers: JobAnswers): Promise<JobAnswer> {
      const { namespace, name } = call;
      const visible = await visibleTo(call, answers.namespaces());
      const job = await answers.find({ namespace, name });
      if (!job) throw new GatewayError(404, `there is no GpuJob ${name} in the namespace ${namespace}`);
      return inTurn(() => answers.explain(job, visible, call.signal));
    },
  }),
  defineRoute({
    id: "planGpuJob",
    method: "POST",
    path: "/v1/namespaces/:namespace/gpujobs/plan",
    summary: "Where and when a job would start if it were applied now, and whom it would preempt",
    access: { verb: "create", resource: "gpujobs" },
    limits: LIMITS,
    body: manifest,
    reply: jobAnswer,
    async handle(call, answers: JobAnswers): Promise<JobAnswer> {
      const { namespace, body } = call;
      const { spec } = parseInput(withSpec, body, "body");
      const problems = [
        ...manifestProblems(body, spec, namespace),
        ...(await answers.problemsOf(spec)),
      ].slice(0, 10);
      if (problems.length > 0) {
        const message = problems.map(({ field, message }) => `${field}: ${message}`).join("; ");
        throw new GatewayError(400, message, {
          code: "INVALID_PAYLOAD",
          details: { field: problems[0]?.field },
        });
      }
      const job = unappliedJob({ namespace, name: body.metadata.name }, spec);
      const visible = await visibleTo(call, answers.namespaces());
      const plan = await inTurn(() => answers.plan(job, visible, call.signal));
      if (plan.reason === "InvalidSpec")
        throw new GatewayError(400, plan.message, { code: "INVALID_PAYLOAD" });
      return plan;
    },
  }),
];

/** What the API server would have refused, and would make a plan wrong. */
function* manifestProblems(
  raw: z.infer<typeof manifest>,
  spec: GpuJobSpec,
  namespace: string,
): Generator<FieldProblem> {
  if ((raw.metadata.namespace ?? namespace) !== namespace) {
    yield { field: "metadata.namespace", message: `must be ${namespace}, as in the path, or left out` };
  }
  for (const field of droppedFields(raw.spec, spec, "spec")) yield { field, message: "unknown field" };
  if (spec.workers % (spec.topology?.segmentSize ?? 1) !== 0) {
    yield { field: "spec.topology.segmentSize", message: "must divide spec.workers" };
  }
  if (spec.template.spec.containers.length === 0) {
    yield { field: "spec.template.spec.containers", message: "list at least one container" };
  }
}

/** Jobs are named to those who could list them anyway. */
async function visibleTo(call: Call, namespaces: string[]): Promise<Visible> {
  const mayList = (namespace: string): Promise<boolean> =>
    call.may({ verb: "list", resource: "gpujobs", namespace });
  if (await mayList("")) return () => true;
  const visible = new Set<string>();
  await concurrently(namespaces, 16, async (namespace) => {
    if (await mayList(namespace)) visible.add(namespace);
  });
  return (namespace) => visible.has(namespace);
}
