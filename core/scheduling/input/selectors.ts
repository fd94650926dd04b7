// Taints and node selectors, read as kube-scheduler reads them.
import type { FleetNode, NodeSelectorTerm, Requirement, Taint, Toleration } from "../types.ts";

export function repels(taint: Taint, tolerations: readonly Toleration[] = []): boolean {
  return (
    taint.effect !== "PreferNoSchedule" && !tolerations.some((toleration) => tolerates(toleration, taint))
  );
}

function tolerates({ key, operator, value = "", effect }: Toleration, taint: Taint): boolean {
  if ((effect && effect !== taint.effect) || (key && key !== taint.key)) return false;
  if (operator === "Exists") return true;
  if (operator === "Gt" || operator === "Lt") return compares(taint.value, operator, value);
  return value === (taint.value ?? "");
}

export function matchesAnyTerm(node: FleetNode, terms: readonly NodeSelectorTerm[]): boolean {
  return terms.some(
    ({ matchExpressions = [], matchFields = [] }) =>
      matchExpressions.length + matchFields.length > 0 &&
      matchExpressions.every((requirement) => satisfies(labelOf(node, requirement.key), requirement)) &&
      matchFields.every(
        (requirement) => requirement.key === "metadata.name" && satisfies(node.name, requirement),
      ),
  );
}

export interface LabelSelector {
  matchLabels?: Readonly<Record<string, string>> | undefined;
  matchExpressions?: readonly Requirement[] | undefined;
}

/** An empty selector selects all, and an absent one none. */
export function selects(selector: LabelSelector | undefined, labels: FleetNode["labels"]): boolean {
  if (!selector) return false;
  const { matchLabels = {}, matchExpressions = [] } = selector;
  const exact = Object.entries(matchLabels).map(([key, value]) => ({ key, operator: "In", values: [value] }));
  return [...exact, ...matchExpressions].every((requirement) =>
    satisfies(labelOf({ labels }, requirement.key), requirement),
  );
}

export function labelOf(node: Pick<FleetNode, "labels">, key: string): string | undefined {
  return Object.hasOwn(node.labels, key) ? node.labels[key] : undefined;
}

export function satisfies(value: string | undefined, { operator, values = [] }: Requirement): boolean {
  switch (operator) {
    case "In":
      return value !== undefined && values.includes(value);
    case "NotIn":
      return value === undefined || !values.includes(value);
    case "Exists":
      return value !== undefined;
    case "DoesNotExist":
      return value === undefined;
    default:
      return values.length === 1 && compares(value, operator, values[0]);
  }
}

function compares(value: string | undefined, operator: string, bound: string | undefined): boolean {
  const [left, right] = [integerOf(value), integerOf(bound)];
  return (operator === "Gt" && left > right) || (operator === "Lt" && left < right);
}

function integerOf(text = ""): number {
  return /^[+-]?\d+$/.test(text) ? Number(text) : Number.NaN;
}
