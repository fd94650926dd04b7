import { z } from "zod";
import { stringMap } from "./resource.ts";

const requirement = z.object({
  key: z.string(),
  operator: z.string(),
  values: z.array(z.string()).optional(),
});

export const nodeSelector = z.object({
  nodeSelectorTerms: z.array(
    z.object({
      matchExpressions: z.array(requirement).optional(),
      matchFields: z.array(requirement).optional(),
    }),
  ),
});

export const labelSelector = z.object({
  matchLabels: stringMap.optional(),
  matchExpressions: z.array(requirement).optional(),
});

const toleration = z.object({
  key: z.string().optional(),
  operator: z.string().optional(),
  value: z.string().optional(),
  effect: z.string().optional(),
});

export const podScheduling = z.object({
  nodeSelector: stringMap.optional(),
  tolerations: z.array(toleration).optional(),
});
