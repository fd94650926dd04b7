// Whether an object from examples/ has come to the state that it is meant to.
import { z } from "zod";

/** Names the phase or condition at which an example has done what it shows. Without it, that is `Ready`. */
export const EXPECT_ANNOTATION = "sandbox.tutti.dev/expect";

export const example = z.object({
  apiVersion: z.string(),
  kind: z.string(),
  metadata: z.object({
    name: z.string(),
    namespace: z.string().optional(),
    generation: z.number().optional(),
    annotations: z.record(z.string(), z.string()).default({}),
  }),
  status: z
    .object({
      observedGeneration: z.number().optional(),
      phase: z.string().optional(),
      message: z.string().optional(),
      conditions: z
        .array(z.object({ type: z.string(), status: z.string(), message: z.string().optional() }))
        .default([]),
    })
    .prefault({}),
});
export type Example = z.infer<typeof example>;

export interface Verdict {
  name: string;
  expected: string;
  state: string;
  detail: string;
  outcome: "reached" | "waiting" | "missed";
}

const FINAL_PHASES = ["Succeeded", "Failed"];

/** Judges an object of any kind by its phase and conditions. */
export function judge({ apiVersion, kind, metadata, status }: Example): Verdict {
  const { observedGeneration, phase = "", conditions } = status;
  const expected = metadata.annotations[EXPECT_ANNOTATION] ?? "Ready";
  const ready = conditions.find(({ type }) => type === "Ready");
  const holds = (wanted: string): boolean =>
    conditions.some((each) => each.type === wanted && each.status === "True");
  // A Role or a ConfigMap has nothing to become.
  const passive = expected === "Ready" && !ready && !apiVersion.startsWith("tutti.dev/");
  const seen = observedGeneration === undefined || observedGeneration === metadata.generation;
  const reached = passive || (seen && (phase === expected || holds(expected)));
  const unmet = FINAL_PHASES.includes(phase) ? "missed" : "waiting";
  return {
    name: `${kind.toLowerCase()}/${metadata.name}`,
    expected,
    state: phase || ["Ready", "Stalled", "Reconciling"].find(holds) || (passive ? "Applied" : "Unknown"),
    detail: status.message || ready?.message || "",
    outcome: reached ? "reached" : unmet,
  };
}
