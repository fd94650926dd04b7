import { z } from "zod";
import { errorBody, PROXY_PREFIX } from "../../core/http/api.ts";
import { type Route, rawBody } from "./route.ts";

/** The OpenAPI 3.1 description of these routes. `x-tutti-access` says who may call each. */
export function describeRoutes(routes: Route[], version: string): object {
  const paths: Record<string, Record<string, object>> = {};
  const order = ({ path, method }: Route): string => `${path} ${method}`;
  for (const route of routes.toSorted((a, b) => (order(a) < order(b) ? -1 : 1))) {
    const path = route.path.replace(/\*$/, ":path").replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operationOf(route, path) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Tutti gateway", version, license: { name: "Apache-2.0", identifier: "Apache-2.0" } },
    servers: [
      { url: "/", description: "The gateway itself" },
      { url: PROXY_PREFIX, description: "Through the Kubernetes API server" },
    ],
    security: [{ bearer: [] }],
    paths,
    components: {
      securitySchemes: { bearer: { type: "http", scheme: "bearer" } },
      responses: { Error: { description: "A failure.", content: json(errorBody, "output") } },
    },
  };
}

function operationOf(route: Route, path: string): object {
  const { id, summary, access, body } = route;
  return {
    operationId: id,
    summary,
    "x-tutti-access": typeof access === "string" ? access : { verb: access.verb, resource: access.resource },
    security: access === "anonymous" ? [] : undefined,
    parameters: parametersOf(route, path),
    requestBody: body && {
      required: !body.safeParse(undefined).success,
      content: body === rawBody ? { "*/*": {} } : json(body, "input"),
    },
    responses: { ...successOf(route), default: { $ref: "#/components/responses/Error" } },
  };
}

function parametersOf({ query, access }: Route, path: string): object[] {
  const text = { type: "string" };
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: text,
  }));
  const { properties = {}, required = [] } = query ? schemaOf(query, "input") : {};
  const inQuery = Object.entries(properties).map(([name, schema]) => ({
    name,
    in: "query",
    required: required.includes(name),
    schema,
  }));
  const takesHeader = typeof access === "object" && !path.includes("{namespace}");
  return [
    ...inPath,
    ...inQuery,
    ...(takesHeader ? [{ name: "X-Tutti-Namespace", in: "header", schema: text }] : []),
  ];
}

function successOf({ reply, produces = [], status }: Route): object {
  if (produces.includes("websocket")) return { 101: { description: "A WebSocket." } };
  if (!reply && produces.length === 0) return { [status ?? 204]: { description: "Done." } };
  const content = {
    ...(reply && json(reply, "output")),
    ...Object.fromEntries(produces.map((type) => [type, {}])),
  };
  return { [status ?? 200]: { description: "Success.", content } };
}

function json(schema: z.ZodType, io: "input" | "output"): object {
  return { "application/json": { schema: schemaOf(schema, io) } };
}

function schemaOf(schema: z.ZodType, io: "input" | "output"): z.core.JSONSchema.BaseSchema {
  const { $schema: _, ...described } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    // A reference would point at the root of the whole document. Any value at all is `z.unknown()`.
    cycles: "throw",
    override({ jsonSchema }): void {
      // Later releases add fields to replies.
      if (io === "output" && jsonSchema.additionalProperties === false)
        delete jsonSchema.additionalProperties;
    },
  });
  return described;
}
