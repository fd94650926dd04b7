import { z } from "zod";
import { text, withRules } from "../fields.ts";

const container = z.looseObject({ name: text(63).describe("Unique within the pod.") });

const metadata = z
  .object({
    labels: z
      .record(z.string(), text(63))
      .meta({ maxProperties: 128 })
      .optional()
      .describe("Put on every pod."),
    annotations: z
      .record(z.string(), text(262_144))
      .meta({ maxProperties: 128 })
      .optional()
      .describe("Put on every pod."),
  })
  .optional()
  .describe("The pods' labels and annotations.");

/** A pod's spec. Most of it is left open: spelled out, it would not fit in a client-side apply. */
export const podSpec = z.looseObject({
  containers: withRules(z.array(container).max(64), {
    rule: "size(self) > 0",
    message: "list at least one container",
  }).describe("As in a Pod."),
});

export function podTemplate<Spec extends z.ZodType>(
  spec: Spec,
): z.ZodObject<{ metadata: typeof metadata; spec: Spec }> {
  return z.object({ metadata, spec: spec.describe("As in a Pod: see `kubectl explain pod.spec`.") });
}
