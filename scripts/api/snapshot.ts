// A surface as lines of JSON. A large shape has a numbered line of its own, so that it is stored once and may contain itself.
import { join } from "node:path";
import { mapValues, type Shape, type Surface } from "./shape.ts";

export const SNAPSHOT = join(import.meta.dirname, "released.jsonl");

const SHORT = 60;

export function serialize(surface: Surface): string {
  const uses = new Map<Shape, number>();
  const count = (shape: Shape): void => {
    uses.set(shape, (uses.get(shape) ?? 0) + 1);
    if (uses.get(shape) === 1) [...(shape.anyOf ?? []), ...Object.values(shape.parts ?? {})].forEach(count);
  };
  Object.values(surface).forEach(count);

  const shared: unknown[] = [];
  const written = new Map<Shape, unknown>();
  const byText = new Map<string, number>();
  const fieldsOf = (shape: Shape): object => {
    const fields = { ...shape, anyOf: shape.anyOf?.map(write), parts: mapValues(shape.parts ?? {}, write) };
    return Object.fromEntries(Object.entries(fields).filter(([name, value]) => !isIdle(name, value)));
  };
  const write = (shape: Shape): unknown => {
    if (written.has(shape)) return written.get(shape);
    if (shape.parts && uses.get(shape) !== 1) {
      const number = shared.push(undefined) - 1;
      written.set(shape, number);
      shared[number] = fieldsOf(shape);
      return number;
    }
    const fields = fieldsOf(shape);
    const text = JSON.stringify(fields);
    if (text.length <= SHORT) return fields;
    if (!byText.has(text)) byText.set(text, shared.push(fields) - 1);
    return byText.get(text);
  };
  const lines = [...Object.entries(mapValues(surface, write)), ...shared.entries()];
  return lines.map((line) => `${JSON.stringify(line)}\n`).join("");
}

function isIdle(name: string, value: unknown): boolean {
  const empty = typeof value === "object" && Object.keys(value ?? {}).length === 0;
  return value === undefined || (empty && name !== "default" && name !== "enum");
}

export function deserialize(text: string): Surface {
  const lines: [string | number, Shape | number][] = text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const byKey = new Map(lines);
  const linked = new Set<Shape>();
  const link = (stored: Shape | number): Shape => {
    const shape = typeof stored === "number" ? byKey.get(stored) : stored;
    if (typeof shape !== "object") throw new Error(`the snapshot has no shape ${stored}`);
    if (linked.has(shape)) return shape;
    linked.add(shape);
    shape.anyOf &&= shape.anyOf.map(link);
    shape.parts &&= mapValues(shape.parts, link);
    return shape;
  };
  return Object.fromEntries(
    lines.filter(([key]) => typeof key === "string").map(([key, shape]) => [key, link(shape)]),
  );
}
