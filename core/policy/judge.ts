// Evaluates the Policies of a namespace against a job or a record.
import { isDeepStrictEqual } from "node:util";
import { clip } from "../../crds/fields.ts";
import { objectMeta } from "../../crds/kubernetes/resource.ts";
import type { DecisionSpec, PolicyRule } from "../../crds/schemas/decision.ts";
import type { GpuJobSpec } from "../../crds/schemas/gpujob.ts";
import type { CatalogEntry } from "../decision/entry.ts";
import type { CatalogView } from "../decision/view.ts";
import type { FieldProblem } from "../kube/field-shapes.ts";
import { messageOf } from "../lib/errors.ts";
import type { Variables } from "./cel.ts";
import { COST_LIMIT, Meter } from "./metering.ts";
import { valueAt } from "./reads.ts";

interface Metadata {
  name?: string | undefined;
  namespace?: string | undefined;
  labels?: Record<string, string> | undefined;
  annotations?: Record<string, string> | undefined;
}

export type Subject =
  | { kind: "GpuJob"; metadata: Metadata; spec: GpuJobSpec }
  | { kind: "DecisionRecord"; metadata: Metadata; spec: DecisionSpec };

export interface RuleInForce {
  policy: CatalogEntry;
  /** Among the Policy's rules. */
  index: number;
  rule: PolicyRule;
}

export interface Breach extends RuleInForce {
  message: string;
}

/** For all the rules of a namespace together, so that many Policies cannot do what one may not. */
const TOTAL_COST_LIMIT = 5 * COST_LIMIT;
const LEAST_COST = 500;

/** The evaluator takes some 9 MiB, which a cluster without Policies need not pay. */
function evaluator(): Promise<typeof import("./cel.ts")> {
  return import("./cel.ts");
}

export function rulesInForce(view: CatalogView, kind: PolicyRule["kind"]): RuleInForce[] {
  return view
    .activePolicies()
    .flatMap((policy) => (policy.record.spec.rules ?? []).map((rule, index) => ({ policy, index, rule })))
    .filter(({ rule }) => rule.kind === kind);
}

/** What is wrong with a Policy's expressions. */
export async function flawsIn({ rules = [] }: DecisionSpec): Promise<FieldProblem[]> {
  if (rules.length === 0) return [];
  const { compile } = await evaluator();
  return rules.flatMap((rule, index) => {
    try {
      compile(rule);
      return [];
    } catch (error) {
      return [{ field: `spec.rules[${index}].expression`, message: messageOf(error) }];
    }
  });
}

/** The rules that an object breaks. One that cannot be evaluated counts as broken. */
export async function judge(rules: RuleInForce[], subject: Subject): Promise<Breach[]> {
  if (rules.length === 0) return [];
  const { compile } = await evaluator();
  const variables = variablesOf(subject);
  let spent = 0;
  return rules.flatMap((each) => {
    const { message, expression } = each.rule;
    const demand = message || `${expression} must be true`;
    const meter = new Meter();
    try {
      if (spent > TOTAL_COST_LIMIT) throw new Error("the namespace's rules together cost too much");
      return compile(each.rule).holds(variables, meter) ? [] : [{ ...each, message: clip(demand) }];
    } catch (error) {
      return [
        {
          ...each,
          message: clip(`${clip(demand, 512)} (the rule could not be evaluated: ${messageOf(error)})`),
        },
      ];
    } finally {
      spent += Math.max(LEAST_COST, Math.min(meter.spent, COST_LIMIT));
    }
  });
}

/** The breaches that an update answers for: the new ones, and those whose rule reads something that it changes. */
export async function breachesByChange(
  rules: RuleInForce[],
  before: Subject,
  after: Subject,
): Promise<Breach[]> {
  const breaches = await judge(rules, after);
  if (breaches.length === 0) return [];
  const { compile } = await evaluator();
  const old = new Set((await judge(rules, before)).map(({ rule }) => rule));
  const [was, is] = [before, after].map(substanceOf);
  return breaches.filter(
    ({ rule }) =>
      !old.has(rule) ||
      compile(rule).reads.some((path) => !isDeepStrictEqual(valueAt(was, path), valueAt(is, path))),
  );
}

/** Suspending, resuming and signing cannot make a breach any worse. */
function substanceOf(subject: Subject): unknown {
  const spec = { ...subject.spec, suspend: undefined, signatures: undefined };
  return variablesOf({ ...subject, spec } as Subject).object;
}

export function describeBreach({ policy, message }: Breach): string {
  return `policy ${policy.name}: ${message}`;
}

function variablesOf(subject: Subject): Variables {
  const { kind, spec, metadata } = subject;
  const { name = "", namespace = "", labels = {} } = metadata;
  // As the cache keeps them, so that admission and the leader judge alike.
  const annotations = objectMeta.shape.annotations.parse(metadata.annotations) ?? {};
  return {
    object: celValue({ kind, metadata: { name, namespace, labels, annotations }, spec }),
    gpus: subject.kind === "GpuJob" ? BigInt(subject.spec.workers * subject.spec.gpusPerWorker) : undefined,
  };
}

/** Whole numbers are CEL's `int`. Maps, unlike objects, have no inherited keys for `has` to find. */
function celValue(value: unknown): unknown {
  if (typeof value === "number") return Number.isSafeInteger(value) ? BigInt(value) : value;
  if (Array.isArray(value)) return value.map(celValue);
  if (typeof value !== "object" || value === null) return value;
  return new Map(
    Object.entries(value).flatMap(([key, field]) => (field === undefined ? [] : [[key, celValue(field)]])),
  );
}
