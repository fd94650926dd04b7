import type { ASTNode } from "@marcbachmann/cel-js";

/** The keys that lead from `object` to one of its parts. */
export type FieldPath = string[];

/** Every part of `object` that an expression could read, whichever way its branches go. */
export function pathsIn(node: ASTNode): FieldPath[] {
  const path = node.op === "in" ? extend(node.args[1], literal(node.args[0])) : pathOf(node);
  if (path) return [path];
  if (node.op === "value") return [];
  const parts: unknown[] = [node.args];
  return parts.flat(3).flatMap((part) => (typeof part === "object" ? pathsIn(part as ASTNode) : []));
}

/** What a path leads to in nested Maps; or the last thing on the way, if that is no Map. */
export function valueAt(root: unknown, path: FieldPath): unknown {
  return path.reduce((value, key) => (value instanceof Map ? value.get(key) : value), root);
}

function pathOf(node: ASTNode): FieldPath | undefined {
  if (node.op === "id") return node.args === "object" ? [] : undefined;
  if (node.op === "." || node.op === ".?") return extend(node.args[0], node.args[1]);
  if (node.op === "[]" || node.op === "[?]") return extend(node.args[0], literal(node.args[1]));
  return undefined;
}

function extend(holder: ASTNode, key: string | undefined): FieldPath | undefined {
  const path = pathOf(holder);
  return path && key !== undefined ? [...path, key] : undefined;
}

function literal(node: ASTNode): string | undefined {
  return node.op === "value" && typeof node.args === "string" ? node.args : undefined;
}
