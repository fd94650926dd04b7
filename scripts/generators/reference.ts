import { type OpenApiSchema, openApiSchema } from "../../crds/definition.ts";
import type { Kind } from "../../crds/kind.ts";
import { allKinds } from "../kinds.ts";

export async function generate(): Promise<Record<string, string>> {
  const kinds = await allKinds();
  return Object.fromEntries(
    kinds.map((kind) => [`docs/reference/${kind.kind.toLowerCase()}.md`, page(kind)]),
  );
}

function page(kind: Kind): string {
  const { properties = {} } = openApiSchema(kind);
  const tables = ["spec", "status"].flatMap((part) => [
    "",
    `## ${part}`,
    "",
    "| Field | Type | Default | Limits | Meaning |",
    "| --- | --- | --- | --- | --- |",
    ...rows(properties[part] ?? {}, ""),
  ]);
  return [
    "<!-- Written by `npm run generate` from crds/schemas/. Do not edit. -->",
    `# ${kind.kind}`,
    "",
    kind.description,
    "",
    `\`${kind.apiVersion}\`, ${kind.namespaced ? "namespaced" : "cluster-scoped"}, short name \`${kind.shortName}\`.`,
    ...tables,
    "",
  ].join("\n");
}

function rows(parent: OpenApiSchema, prefix: string): string[] {
  return Object.entries(parent.properties ?? {}).flatMap(([name, field]) => {
    if (!field.description) return [];
    const fallback = field.default === undefined ? "" : `\`${JSON.stringify(field.default)}\``;
    const cells = [
      `\`${prefix}${name}\``,
      typeOf(field),
      parent.required?.includes(name) ? "required" : fallback,
      limitsOf(field),
      field.description,
    ];
    const children = field.items
      ? rows(field.items, `${prefix}${name}[].`)
      : rows(field, `${prefix}${name}.`);
    return [`| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`, ...children];
  });
}

function typeOf(field: OpenApiSchema): string {
  if (Array.isArray(field.enum)) return field.enum.map((value) => `\`${value}\``).join(", ");
  if (field.items) return `list of ${typeOf(field.items)}`;
  if (field["x-kubernetes-int-or-string"]) return "quantity";
  return field.format === "date-time" ? "time" : (field.type ?? "any");
}

function limitsOf({ minimum, maximum, maxItems, maxLength, maxProperties, format }: OpenApiSchema): string {
  if (maximum !== undefined) return `${minimum ?? ""} to ${maximum}`;
  if (maxItems ?? maxProperties) return `${maxItems ?? maxProperties} items`;
  return maxLength && !format ? `${maxLength} characters` : "";
}
