import { z } from "zod";
import { objectMeta, type Resource, stringMap } from "./resource.ts";

const taint = z.object({ key: z.string(), value: z.string().optional(), effect: z.string() });
export type Taint = z.infer<typeof taint>;

const node = z.object({
  metadata: objectMeta,
  spec: z.object({ unschedulable: z.boolean().optional(), taints: z.array(taint).optional() }).default({}),
  status: z
    .object({
      allocatable: stringMap.optional(),
      capacity: stringMap.optional(),
      conditions: z
        .array(z.object({ type: z.string(), status: z.string(), lastTransitionTime: z.string().nullish() }))
        .optional(),
    })
    .default({}),
});
export type Node = z.infer<typeof node>;

export const nodes: Resource<Node> = {
  apiVersion: "v1",
  kind: "Node",
  plural: "nodes",
  namespaced: false,
  schema: node,
};
