// A record's id, which is a hash of its content.
import type { DecisionDraft } from "../../crds/schemas/decision.ts";
import { canonicalJson } from "../log/entry.ts";
import { sha256 } from "../log/sha256.ts";

export const ID_PREFIX = "dr:sha256:";

/**
 * Defaults are left out of the id, so that a file and the object made from it agree. Ids are stored
 * everywhere: never change a line here, and add one for each new field that has a default.
 */
const DEFAULTS = new Map<string, unknown>([
  [".type", "Decision"],
  [".state", "Active"],
  [".rules.kind", "GpuJob"],
  [".rules.action", "Deny"],
  [".rules.approvers.count", 1],
  [".rules.approvers.peers", false],
]);

/** A spec without its empty and default values. The items of a list all stay, in their order. */
export function withoutDefaults(spec: DecisionDraft): DecisionDraft {
  return prune(spec, "") as DecisionDraft;
}

export function recordId(spec: DecisionDraft): string {
  return `${ID_PREFIX}${digest(withoutDefaults({ ...spec, signatures: undefined }))}`;
}

/** The SHA-256, in hex, of a value's RFC 8785 form. */
export function digest(value: unknown): string {
  return sha256(canonicalJson(value)).toString("hex");
}

function prune(value: unknown, path: string): unknown {
  if (Array.isArray(value)) return value.map((item) => prune(item, path));
  if (typeof value !== "object" || value === null) return value;
  const fields = Object.entries(value)
    .map(([key, field]) => [key, prune(field, `${path}.${key}`)] as const)
    .filter(([key, field]) => !isEmpty(field) && field !== DEFAULTS.get(`${path}.${key}`));
  return Object.fromEntries(fields);
}

function isEmpty(value: unknown): boolean {
  if (value === undefined || value === null || value === "") return true;
  return typeof value === "object" && Object.keys(value).length === 0;
}
