// Decisions, leases and GPU jobs.
import { z } from "zod";
import { objectName } from "../../crds/fields.ts";
import { decisionSpec } from "../../crds/schemas/decision.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { path } from "../http/api.ts";
import { defineTool, type Tool } from "./tool.ts";

/** The JSON Schema of a kind's spec guides the model, and the server that takes it does the checking. */
function specOf(schema: z.ZodType): z.ZodType<Record<string, unknown>> {
  const { properties, required } = z.toJSONSchema(schema, {
    io: "input",
    unrepresentable: "any",
    override({ jsonSchema }): void {
      for (const key of Object.keys(jsonSchema)) if (key.startsWith("x-kubernetes-")) delete jsonSchema[key];
    },
  });
  return z.looseObject({}).meta({ properties, required });
}

const job = z.strictObject({ name: objectName, spec: specOf(gpuJobs.spec) });
const grant = z.strictObject({ lease: objectName, token: z.string().describe("From lease_acquire.") });
const recordFields = Object.entries(decisionSpec.shape).filter(
  ([field]) => !["job", "session", "sealed", "signatures", "rules"].includes(field),
);

function leaseTool(action: "renew" | "release", description: string): Tool {
  return defineTool({
    name: `lease_${action}`,
    description,
    input: grant,
    run: ({ lease, token }, { gateway, namespace }) =>
      gateway({
        method: "POST",
        path: path`/v1/namespaces/${namespace}/leases/${lease}/${action}`,
        body: { token },
      }),
  });
}

export const clusterTools: Tool[] = [
  defineTool({
    name: "decision_check",
    description:
      "Ask whether an idea was tried before: finds rejected, superseded and failed records that say the same.",
    readOnly: true,
    input: z.strictObject({
      query: z.string().describe("The idea, in a sentence."),
      role: z.string().optional().describe("Read as this role only. Default: all that you hold."),
    }),
    run: (body, { gateway, namespace }) =>
      gateway({ method: "POST", path: path`/v1/namespaces/${namespace}/decisions/check`, body }),
  }),
  defineTool({
    name: "decision_record",
    description:
      "Record a decision, a proposal or an experiment, and why. A record never changes: supersede it with another.",
    input: z.strictObject({
      name: objectName.optional().describe("Default: made from the statement."),
      spec: specOf(z.object(Object.fromEntries(recordFields))),
    }),
    run: (body, { gateway, namespace }) =>
      gateway({ method: "POST", path: path`/v1/namespaces/${namespace}/decisions`, body }),
  }),
  defineTool({
    name: "lease_acquire",
    description:
      "Take a Lease. The grant ends after ttlSeconds unless you call lease_renew first; call lease_release when done.",
    input: z.strictObject({
      lease: objectName,
      holder: z.string().describe("Your name, for others to see."),
      wait_seconds: z.int().min(0).max(25).default(0).describe("How long to stand in line."),
    }),
    run: ({ lease, holder, wait_seconds }, { gateway, namespace }) =>
      gateway({
        method: "POST",
        path: path`/v1/namespaces/${namespace}/leases/${lease}/acquire`,
        body: { holder, wait: wait_seconds > 0 ? `${wait_seconds}s` : undefined },
      }),
  }),
  leaseTool(
    "renew",
    "Keep a grant for another ttlSeconds. If this fails, the Lease is no longer yours: stop.",
  ),
  leaseTool("release", "Give a grant back."),
  defineTool({
    name: "gpujob_plan",
    description: "Ask where and when a GpuJob would start, and whom it would preempt. It changes nothing.",
    readOnly: true,
    input: job,
    run: ({ name, spec }, { gateway, namespace }) =>
      gateway({
        method: "POST",
        path: path`/v1/namespaces/${namespace}/gpujobs/plan`,
        body: { metadata: { name }, spec },
      }),
  }),
  defineTool({
    name: "gpujob_submit",
    description:
      "Make a GpuJob: a gang of GPU pods that starts whole or not at all. Read the warnings that come back.",
    input: job,
    async run({ name, spec }, { kubernetes, namespace }) {
      const warnings: string[] = [];
      await kubernetes({
        method: "POST",
        path: path`/apis/tutti.dev/v1/namespaces/${namespace}/gpujobs`,
        query: { fieldValidation: "Strict" },
        body: { apiVersion: gpuJobs.apiVersion, kind: gpuJobs.kind, metadata: { name }, spec },
        onWarning: (text) => warnings.push(text),
      });
      return { namespace, name, warnings };
    },
  }),
  defineTool({
    name: "gpujob_explain",
    description: "Ask where a GpuJob runs, how it ended, or its place in the queue and what is in its way.",
    readOnly: true,
    input: z.strictObject({ name: objectName }),
    run: ({ name }, { gateway, namespace }) =>
      gateway({ method: "GET", path: path`/v1/namespaces/${namespace}/gpujobs/${name}/explain` }),
  }),
];
