// Field types and CEL rules that the kinds' schemas share.
import { z } from "zod";

/** A CEL rule that the API server enforces, even while the operator is down. */
export interface Rule {
  rule: string;
  /** Says what is wrong and how to fix it. */
  message: string;
  fieldPath?: string;
}

export function withRules<Schema extends z.ZodType>(schema: Schema, ...rules: Rule[]): Schema {
  const meta = schema.meta();
  const earlier = (meta?.["x-kubernetes-validations"] ?? []) as Rule[];
  return schema.meta({ ...meta, "x-kubernetes-validations": [...earlier, ...rules] });
}

/** Rules, for the enclosing object, that these fields are never added, changed or removed. */
export function immutable(fields: string[], message: string): Rule[] {
  return fields.map((field) => ({
    rule: `has(self.${field}) ? has(oldSelf.${field}) && self.${field} == oldSelf.${field} : !has(oldSelf.${field})`,
    fieldPath: `.${field}`,
    message,
  }));
}

export function text(maxLength: number): z.ZodString {
  return z.string().max(maxLength);
}

export function count(minimum: number, maximum: number): z.ZodInt {
  return z.int().min(minimum).max(maximum);
}

/** The name of another object. */
export const objectName = text(253).regex(/^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/);

export const timestamp = text(40).meta({ format: "date-time" });

/** A Go-style duration of at least `minimum`. */
export function duration(minimum = "1s"): z.ZodString {
  return withRules(text(32), {
    rule: `self.matches('^([0-9]{1,6}([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >= duration('${minimum}')`,
    message: `must be a duration of at least ${minimum}, written like 90s or 1h30m (a day is 24h)`,
  });
}

/** A size, which is a Kubernetes quantity. */
export const size = withRules(
  z.union([z.int(), z.string()]).meta({ "x-kubernetes-int-or-string": true, maxLength: 32 }),
  {
    rule: "type(self) == int ? self >= 0 : self.matches('^[0-9]+([.][0-9]+)?([KMGTPE]i|[kMGTPE])?$')",
    message: "must be a Kubernetes quantity, written like 512Mi or 180Gi",
  },
);

export const MESSAGE_LIMIT = 1024;

/** Cuts a message to what a status field or an event holds. */
export function clip(message: string, limit: number = MESSAGE_LIMIT): string {
  return message.length <= limit ? message : `${message.slice(0, limit - 1).toWellFormed()}…`;
}
