// Turns a kind's zod schema into its CustomResourceDefinition.
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { GROUP, type Kind, VERSION } from "./kind.ts";

export interface OpenApiSchema {
  type?: string;
  description?: string;
  properties?: Record<string, OpenApiSchema>;
  items?: OpenApiSchema;
  required?: string[];
  [keyword: string]: unknown;
}

/** Rewrites what zod emits into the structural subset of OpenAPI that Kubernetes takes. */
function makeStructural(schema: Record<string, unknown>): void {
  delete schema.propertyNames;
  // The API server drops an empty one, which Argo CD would report as drift.
  if (isDeepStrictEqual(schema.properties, {})) delete schema.properties;
  if (schema["x-kubernetes-int-or-string"]) {
    delete schema.type;
    schema.anyOf = [{ type: "integer" }, { type: "string" }];
  }
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum;
  if (schema.minimum === Number.MIN_SAFE_INTEGER) delete schema.minimum;
  const extra = schema.additionalProperties;
  if (extra === undefined || (typeof extra === "object" && Object.keys(extra ?? {}).length > 0)) return;
  delete schema.additionalProperties;
  if (extra !== false) schema["x-kubernetes-preserve-unknown-fields"] = true;
}

export function openApiSchema(kind: Kind): OpenApiSchema {
  const schema = z.toJSONSchema(z.object({ spec: kind.spec, status: kind.status }), {
    target: "openapi-3.0",
    io: "input",
    override: ({ jsonSchema }) => makeStructural(jsonSchema),
  }) as OpenApiSchema;
  return {
    ...schema,
    description: kind.description,
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object" },
      ...schema.properties,
    },
    ...(kind.rules && { "x-kubernetes-validations": kind.rules }),
  };
}

export function customResourceDefinition(kind: Kind): object {
  const age = { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" };
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${kind.plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: kind.namespaced ? "Namespaced" : "Cluster",
      names: {
        kind: kind.kind,
        listKind: `${kind.kind}List`,
        plural: kind.plural,
        singular: kind.kind.toLowerCase(),
        shortNames: [kind.shortName],
        categories: ["tutti"],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: [...kind.columns, age],
          schema: { openAPIV3Schema: openApiSchema(kind) },
        },
      ],
    },
  };
}
