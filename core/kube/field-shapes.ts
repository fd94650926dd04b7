// Checks a value against a type of Kubernetes' own OpenAPI document, as strict decoding would.
import { z } from "zod";

interface Schema {
  $ref?: string | undefined;
  allOf?: Schema[] | undefined;
  oneOf?: Schema[] | undefined;
  type?: string | undefined;
  properties?: Record<string, Schema> | undefined;
  additionalProperties?: Schema | undefined;
  items?: Schema | undefined;
}

const schema: z.ZodType<Schema> = z.lazy(() =>
  z.object({
    $ref: z.string().optional(),
    allOf: z.array(schema).optional(),
    oneOf: z.array(schema).optional(),
    type: z.string().optional(),
    properties: z.record(z.string(), schema).optional(),
    additionalProperties: schema.optional(),
    items: schema.optional(),
  }),
);

export const openApiDocument = z.object({
  components: z.object({ schemas: z.record(z.string(), z.unknown()) }),
});

/** What a value may be. No `types` means anything. */
export interface Shape {
  types: string[];
  fields?: Map<string, Shape>;
  /** Of a list's items or a map's values. */
  element?: Shape;
}

/** Keeps of a whole document only what checking one type needs. */
export function shapeOf({ components }: z.infer<typeof openApiDocument>, typeName: string): Shape {
  const named = new Map<string, Shape>();
  function byName(name: string): Shape {
    const known = named.get(name);
    if (known) return known;
    const shape: Shape = { types: [] };
    named.set(name, shape);
    return Object.assign(shape, convert(schema.parse(components.schemas[name])));
  }
  function convert({
    $ref,
    allOf,
    oneOf = [],
    type,
    properties,
    additionalProperties,
    items,
  }: Schema): Shape {
    const reference = $ref ?? allOf?.[0]?.$ref;
    if (reference) return byName(reference.slice(reference.lastIndexOf("/") + 1));
    const element = items ?? additionalProperties;
    return {
      types: type ? [type] : oneOf.flatMap((option) => option.type ?? []),
      fields:
        properties && new Map(Object.entries(properties).map(([name, field]) => [name, convert(field)])),
      element: element && convert(element),
    };
  }
  return byName(typeName);
}

export interface FieldProblem {
  field: string;
  message: string;
}

const WORDS: Record<string, string> = {
  array: "a list",
  boolean: "true or false",
  integer: "a whole number",
  number: "a number",
  object: "a map",
  string: "a string",
};

/** Unknown fields and values of the wrong type. */
export function* shapeProblems(shape: Shape, value: unknown, field: string): Generator<FieldProblem> {
  if (value === null || value === undefined) return;
  if (shape.types.length > 0 && !shape.types.some((type) => hasType(value, type))) {
    const quote =
      shape.types.includes("string") && typeof value !== "object"
        ? `; write it in quotes, as "${value}"`
        : "";
    yield { field, message: `must be ${shape.types.map((type) => WORDS[type]).join(" or ")}${quote}` };
  } else if (shape.fields) {
    yield* fieldProblems(shape.fields, value, field);
  } else if (shape.element) {
    for (const [key, element] of Object.entries(value))
      yield* shapeProblems(shape.element, element, `${field}[${key}]`);
  }
}

function* fieldProblems(fields: Map<string, Shape>, value: object, path: string): Generator<FieldProblem> {
  for (const [name, child] of Object.entries(value)) {
    const shape = fields.get(name);
    if (shape) yield* shapeProblems(shape, child, `${path}.${name}`);
    else yield { field: `${path}.${name}`, message: `unknown field${suggestion(name, [...fields.keys()])}` };
  }
}

function hasType(value: unknown, type: string): boolean {
  if (type === "integer") return Number.isInteger(value);
  return type === (Array.isArray(value) ? "array" : typeof value);
}

/** Offers the known name that is within a slip or two of this one. */
function suggestion(name: string, known: string[]): string {
  const tolerance = name.length > 4 ? 2 : 1;
  const [nearest] = known
    .filter((other) => Math.abs(other.length - name.length) <= tolerance)
    .map((other) => ({ other, distance: editDistance(name.toLowerCase(), other.toLowerCase()) }))
    .filter(({ distance }) => distance <= tolerance)
    .sort((a, b) => a.distance - b.distance);
  return nearest ? `; did you mean ${nearest.other}?` : "";
}

function editDistance(from: string, to: string): number {
  let costs = Array.from({ length: to.length + 1 }, (_, length) => length);
  for (const [row, letter] of [...from].entries()) {
    const above = costs;
    let left = row + 1;
    costs = above.map((cost, column) => {
      if (column > 0)
        left = Math.min(left + 1, cost + 1, (above[column - 1] ?? 0) + Number(letter !== to[column - 1]));
      return left;
    });
  }
  return costs.at(-1) ?? 0;
}

/** The paths of the fields that `raw` has, and that parsing it dropped. */
export function droppedFields(raw: unknown, parsed: unknown, path: string): string[] {
  if (raw === parsed || typeof raw !== "object" || typeof parsed !== "object" || !raw || !parsed) return [];
  const kept = new Map(Object.entries(parsed));
  return Object.entries(raw).flatMap(([key, child]) => {
    const field = Array.isArray(raw) ? `${path}[${key}]` : `${path}.${key}`;
    return kept.has(key) ? droppedFields(child, kept.get(key), field) : [field];
  });
}
