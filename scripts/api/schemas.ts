// The parts of the API that JSON Schema describes: CRDs, routes, chart values and settings.
import { z } from "zod";
import { mapValues, type Shape, type Surface } from "./shape.ts";

const NOTES = /^(description|title|examples?|deprecated|\$schema|\$comment|id)$/;
const BOUNDS = /^(min|max|exclusiveM)/;

const anything = z.record(z.string(), z.unknown());
const jsonSchema = z.looseObject({
  type: z.union([z.string(), z.array(z.string())]).optional(),
  anyOf: z.array(z.unknown()).optional(),
  oneOf: z.array(z.unknown()).optional(),
  nullable: z.boolean().optional(),
  enum: z.array(z.unknown()).optional(),
  const: z.unknown().optional(),
  default: z.unknown().optional(),
  properties: anything.optional(),
  required: z.array(z.string()).optional(),
  items: z.unknown().optional(),
  additionalProperties: z.unknown().optional(),
  "x-kubernetes-preserve-unknown-fields": z.boolean().optional(),
  "x-kubernetes-validations": z.array(z.object({ rule: z.string() })).optional(),
});
type JsonSchema = z.infer<typeof jsonSchema>;

export function shapeOf(input: unknown): Shape {
  const schema = jsonSchema.parse(input === true ? {} : (input ?? {}));
  const { type, nullable, anyOf = schema.oneOf } = schema;
  const types = [type ?? [], nullable ? "null" : []].flat();
  if (!anyOf && types.length < 2) return plainShape(schema, types[0]);
  const variants = anyOf ? anyOf.map(shapeOf) : types.map((one) => plainShape(schema, one));
  return {
    ...(anyOf && plainShape(schema)),
    default: schema.default,
    anyOf: variants.flatMap((one) => one.anyOf ?? one),
  };
}

function plainShape(schema: JsonSchema, type?: string): Shape {
  const { properties = {}, items, additionalProperties: others, required } = schema;
  const rest = others || (schema["x-kubernetes-preserve-unknown-fields"] && {});
  const keywords = Object.entries(schema).filter(
    ([name]) => !(name in jsonSchema.shape) && !NOTES.test(name),
  );
  // zod bounds every integer by what JavaScript can hold.
  const bounds = keywords.filter(
    ([name, value]) => BOUNDS.test(name) && Math.abs(Number(value)) < Number.MAX_SAFE_INTEGER,
  );
  const constraints = keywords.filter(
    ([name, value]) =>
      !BOUNDS.test(name) && !(name === "propertyNames" && JSON.stringify(value) === '{"type":"string"}'),
  );
  return {
    type: type === "integer" ? "number" : type,
    enum: schema.const === undefined ? schema.enum : [schema.const],
    default: schema.default,
    bounds: Object.fromEntries(bounds.map(([name, value]) => [name, Number(value)])),
    constraints: { ...Object.fromEntries(constraints), ...(type === "integer" && { integer: true }) },
    rules: schema["x-kubernetes-validations"]?.map(({ rule }) => rule),
    parts: mapValues(
      { ...properties, ...(items ? { "[]": items } : {}), ...(rest ? { "*": rest } : {}) },
      (part) => shapeOf(part),
    ),
    required,
    closed: others === false || undefined,
  };
}

const object = (parts: Record<string, Shape>, required?: string[]): Shape => ({
  type: "object",
  parts,
  required,
});
const words = (...values: string[]): Shape => ({ type: "string", enum: values });

const definition = z.object({
  spec: z.object({
    group: z.string(),
    scope: z.string(),
    names: z.record(z.string(), z.union([z.string(), z.array(z.string())])),
    versions: z.array(
      z.object({
        name: z.string(),
        served: z.boolean(),
        subresources: anything.default({}),
        schema: z.object({ openAPIV3Schema: z.unknown() }),
      }),
    ),
  }),
});

export function surfaceOfDefinition(manifest: unknown): Surface {
  const { group, scope, names, versions } = definition.parse(manifest).spec;
  const entries = versions
    .filter(({ served }) => served)
    .flatMap(({ name, subresources, schema }): [string, Shape][] => {
      const shape = shapeOf(schema.openAPIV3Schema);
      // Users read a status, and what is stored must stay valid.
      if (shape.parts?.status) shape.parts.status.flow = "both";
      const about = { ...names, scope, subresources: Object.keys(subresources) };
      return [
        [`kind ${group}/${name} ${names.kind}`, { ...shape, flow: "in" }],
        [`CRD ${group}/${name} ${names.kind}`, object(mapValues(about, (value) => words(...[value].flat())))],
      ];
    });
  return Object.fromEntries(entries);
}

const content = z.record(z.string(), z.object({ schema: z.unknown().optional() })).default({});
const responses = z.record(z.string(), z.object({ content })).default({});
const operation = z.object({
  operationId: z.string(),
  "x-tutti-access": z.unknown().optional(),
  security: z.unknown().optional(),
  parameters: z
    .array(
      z.object({ name: z.string(), in: z.string(), required: z.boolean().optional(), schema: z.unknown() }),
    )
    .default([]),
  requestBody: z.object({ required: z.boolean().optional(), content }).optional(),
  responses,
});
const openApi = z.object({
  paths: z.record(z.string(), z.record(z.string(), operation)),
  components: z.object({ responses }),
});

function byMediaType(bodies: z.infer<typeof content>): Shape {
  return object(
    Object.fromEntries(Object.entries(bodies).map(([type, { schema }]) => [`(${type})`, shapeOf(schema)])),
  );
}

function repliesOf(replies: z.infer<typeof responses>): Shape {
  return { ...object(mapValues(replies, (reply) => byMediaType(reply.content))), flow: "out" };
}

function shapeOfRoute(route: z.infer<typeof operation>): Shape {
  const inputs = route.parameters.map((one) => ({
    ...one,
    name: `${one.in}.${one.name}`,
    shape: shapeOf(one.schema),
  }));
  const body = route.requestBody;
  const all = [...inputs, ...(body ? [{ ...body, name: "body", shape: byMediaType(body.content) }] : [])];
  const parts = {
    ...Object.fromEntries(all.map(({ name, shape }) => [name, shape])),
    operationId: words(route.operationId),
    access: words(JSON.stringify([route["x-tutti-access"], route.security])),
    reply: repliesOf(route.responses),
  };
  return {
    ...object(
      parts,
      all.filter(({ required }) => required).map(({ name }) => name),
    ),
    flow: "in",
  };
}

export function surfaceOfOpenApi(document: unknown): Surface {
  const { paths, components } = openApi.parse(document);
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => [
      `route ${method.toUpperCase()} ${path}`,
      shapeOfRoute(route),
    ]),
  );
  return { ...Object.fromEntries(routes), "shared reply": repliesOf(components.responses) };
}

/** A chart's defaults are in values.yaml, so what is there is not required of the user. */
export function surfaceOfChart(schema: unknown, values: unknown): Surface {
  const fill = (shape: Shape, value: unknown, path: string): Shape => {
    const given = anything.safeParse(value).data;
    const fields = Object.keys(shape.parts ?? {}).filter((name) => name !== "*");
    // The versions of NATS and etcd move with the chart.
    if (!given || fields.length === 0)
      return value === undefined || path.endsWith(".image.tag") ? shape : { ...shape, default: value };
    return {
      ...shape,
      parts: mapValues(shape.parts ?? {}, (part, name) => fill(part, given[name], `${path}.${name}`)),
      required: shape.required?.filter((name) => !(name in given)),
    };
  };
  return { "chart values": { ...fill(shapeOf(schema), values, ""), flow: "in" } };
}
