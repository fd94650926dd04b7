import { z } from "zod";
import { explanationSchema } from "../scheduling/explanation/schema.ts";

/** The scheduler's explanation, widened to the jobs that are not before the scheduler. */
export const jobAnswer = explanationSchema.extend({
  verdict: z
    .enum([...explanationSchema.shape.verdict.options, "Held", "Finished"])
    .describe("`Held` is a job that waits for something other than GPUs, or is suspended."),
  reason: z.string().optional().describe("Why it waits or failed, in one word."),
});
export type JobAnswer = z.infer<typeof jobAnswer>;
