import { z } from "zod";
import { stringMap } from "./resource.ts";

export const requirement = z.object({
  key: z.string(),
  operator: z.string(),
  values: z.array(z.string()).optional(),
});
export type Requirement = z.infer<typeof requirement>;

export const nodeSelector = z.object({
  nodeSelectorTerms: z.array(
    z.object({
      matchExpressions: z.array(requirement).optional(),
      matchFields: z.array(requirement).optional(),
    }),
  ),
});
export type NodeSelector = z.infer<typeof nodeSelector>;

export const toleration = z.object({
  key: z.string().optional(),
  operator: z.string().optional(),
  value: z.string().optional(),
  effect: z.string().optional(),
});
export type Toleration = z.infer<typeof toleration>;

export const podScheduling = z.object({
  nodeSelector: stringMap.optional(),
  tolerations: z.array(toleration).optional(),
});
