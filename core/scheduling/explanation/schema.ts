import { z } from "zod";
import { WAIT_REASONS } from "../types.ts";

const jobList = z.object({
  named: z.array(z.object({ namespace: z.string(), name: z.string(), gpus: z.int() })),
  others: z.int().describe("Jobs that the caller may not see, or that did not fit in the list."),
});

const domainReport = z.object({
  name: z.string(),
  model: z.string(),
  nodes: z.int(),
  room: z.int().describe("How many of the job's workers fit here now."),
  obstacles: z.array(z.object({ what: z.string(), nodes: z.int() })),
  jobs: jobList.describe("The jobs that run here."),
});

export const explanationSchema = z.object({
  namespace: z.string(),
  name: z.string(),
  queue: z.string(),
  workers: z.int(),
  gpus: z.int(),
  verdict: z.enum(["Placed", "Stopping", "Starts", "Preempts", "Waits"]),
  reason: z.enum(WAIT_REASONS).optional(),
  message: z.string(),
  position: z
    .object({ place: z.int().describe("From 1."), of: z.int(), ahead: jobList })
    .optional()
    .describe("Among the waiting jobs of its queue."),
  placement: z
    .object({ model: z.string(), nodes: z.array(z.string()), domains: z.array(z.string()) })
    .optional()
    .describe("Where it runs, or would."),
  victims: jobList.describe("The jobs that are, or would be, preempted for it."),
  latestStart: z.iso
    .datetime()
    .optional()
    .describe("When it starts if every job runs to its maxRuntime and none arrives that outranks it."),
  domains: z.array(domainReport).describe("For a job that waits: the roomiest domains first."),
  omittedDomains: z.int(),
});

export type Explanation = z.infer<typeof explanationSchema>;
/** An answer in the making, as steps that are each short. Take the first at once: it fixes the state that is explained. */
export type Explaining = Generator<unknown, Explanation, void>;
export type JobList = z.infer<typeof jobList>;
export type DomainReport = z.infer<typeof domainReport>;

/** Says whether jobs of a namespace may be named to the caller. */
export type Visible = (namespace: string) => boolean;
