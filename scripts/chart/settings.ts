// The chart's `config` value: the operator's settings, less those that the chart works out.
import { z } from "zod";
import { configSchema } from "../../operator/config.ts";

type Schema = z.core.JSONSchema.JSONSchema;

const SET_BY_THE_CHART = new Set([
  "namespace",
  "probes",
  "passwords",
  "nats",
  "etcd",
  "licenseAuthorities",
  "webhooks",
  "llm.apiKeyFile",
  "service.name",
  "gateway.host",
  "gateway.port",
  "gateway.aggregatedApi",
  "certificates.secretName",
  "certificates.files",
]);

export function settingsSchema(): Schema {
  const { $schema: _, ...schema } = z.toJSONSchema(configSchema, { target: "draft-7", io: "input" });
  return choosable(schema, "");
}

function fieldsOf({ properties = {} }: Schema): [string, Schema][] {
  return Object.entries(properties).flatMap(([name, field]) =>
    typeof field === "object" ? [[name, field]] : [],
  );
}

function choosable(schema: Schema, prefix: string): Schema {
  if (!schema.properties) return schema;
  const kept = fieldsOf(schema).filter(([name]) => !SET_BY_THE_CHART.has(prefix + name));
  const properties = kept.map(([name, field]) => [name, choosable(field, `${prefix}${name}.`)]);
  return { ...schema, properties: Object.fromEntries(properties) };
}

export function settingsPage(): string {
  return [
    "<!-- Written by `npm run generate` from operator/config.ts. Do not edit. -->",
    "# Operator settings",
    "",
    "These go under the chart's value `config`. A change restarts the operator, and disturbs no job.",
    "",
    "| Setting | Default | Meaning |",
    "| --- | --- | --- |",
    ...rows(settingsSchema(), ""),
    "",
  ].join("\n");
}

function rows(parent: Schema, prefix: string): string[] {
  return fieldsOf(parent).flatMap(([name, field]) => {
    if (field.properties) return rows(field, `${prefix}${name}.`);
    const fallback = field.default === undefined ? "" : `\`${JSON.stringify(field.default)}\``;
    const choices = field.enum ? ` One of ${field.enum.join(", ")}.` : "";
    return [`| \`${prefix}${name}\` | ${fallback} | ${field.description ?? ""}${choices} |`];
  });
}
