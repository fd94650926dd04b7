// What all of Tutti's kinds have in common.
import { z } from "zod";
import { MESSAGE_LIMIT, type Rule, text, timestamp } from "./fields.ts";
import { type ObjectMeta, objectMeta, type Resource } from "./kubernetes/resource.ts";

export const GROUP = "tutti.dev";
export const VERSION = "v1";

const condition = z.object({
  type: text(64).describe("What the condition is about."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether it holds."),
  reason: text(128).describe("Why, in one word."),
  message: text(MESSAGE_LIMIT).default("").describe("Why, for people."),
  lastTransitionTime: timestamp.describe("When `status` last changed."),
  observedGeneration: z.int().optional().describe("The generation that it was worked out from."),
});
export type Condition = z.infer<typeof condition>;

export const commonStatus = z.object({
  observedGeneration: z.int().default(-1).describe("The generation that this status describes."),
  conditions: z
    .array(condition)
    .max(16)
    .default([])
    .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
    .describe("`Ready`, `Reconciling` and `Stalled`, of which exactly one is true, and the kind's own."),
});
export type CommonStatus = z.infer<typeof commonStatus>;

export interface TuttiObject<Spec = unknown, Status = unknown> {
  metadata: ObjectMeta;
  spec: Spec;
  status: Status & CommonStatus;
}

export interface Column {
  name: string;
  type: "string" | "integer" | "boolean" | "date";
  jsonPath: string;
  /** 1 shows the column only with `-o wide`. */
  priority?: 1;
}

interface Definition<Spec, Status> {
  kind: string;
  shortName: string;
  namespaced: boolean;
  description: string;
  /** Use `.prefault({})` when a manifest may leave it out. */
  spec: z.ZodType<Spec>;
  /** The kind's own fields, each optional or with a default. */
  status: z.ZodType<Status> & { shape: z.ZodRawShape };
  columns: Column[];
  /** Rules about the whole object, such as its name. */
  rules?: Rule[];
}

export interface Kind<Spec = unknown, Status = unknown>
  extends Resource<TuttiObject<Spec, Status>>,
    Omit<Definition<Spec, Status>, "status"> {
  status: z.ZodType;
}

/** Declares a kind once, for its CRD, its reference page, its types and its parser. */
export function defineKind<Spec, Status>(definition: Definition<Spec, Status>): Kind<Spec, Status> {
  const status = commonStatus
    .extend(definition.status.shape)
    // Flux and Helm take an object with no status for healthy.
    .prefault({ observedGeneration: -1 })
    // Only Tutti writes it. Owned field by field, it would double the object, and every write would cost more.
    .meta({ "x-kubernetes-map-type": "atomic" })
    .describe("What Tutti has observed.");
  const schema: z.ZodType = z.object({ metadata: objectMeta, spec: definition.spec, status });
  return {
    ...definition,
    apiVersion: `${GROUP}/${VERSION}`,
    plural: `${definition.kind.toLowerCase()}s`,
    status,
    schema: schema as z.ZodType<TuttiObject<Spec, Status>>,
  };
}

export const readyColumn: Column = {
  name: "Ready",
  type: "string",
  jsonPath: '.status.conditions[?(@.type=="Ready")].status',
};
