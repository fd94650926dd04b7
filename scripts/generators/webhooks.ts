import { globSync } from "node:fs";
import { stringify } from "yaml";
import { configurationOf, isWebhook, pathOfWebhook } from "../../webhooks/framework/webhook.ts";

/** Lists the webhooks that the files in `webhooks/` export, for the chart and the sandbox to install. */
export async function generate(): Promise<Record<string, string>> {
  const files = globSync(`${import.meta.dirname}/../../webhooks/*.ts`).filter(
    (file) => !file.endsWith(".test.ts"),
  );
  const modules: object[] = await Promise.all(files.map((file) => import(file)));
  const webhooks = [...new Set(modules.flatMap(Object.values).filter(isWebhook))].sort((one, other) =>
    pathOfWebhook(one).localeCompare(pathOfWebhook(other)),
  );
  const listed = (mutating: boolean): object[] =>
    webhooks
      .filter((webhook) => Boolean(webhook.mutating) === mutating)
      .map((webhook) => ({ path: pathOfWebhook(webhook), webhook: configurationOf(webhook) }));
  const yaml = stringify(
    { validating: listed(false), mutating: listed(true) },
    { aliasDuplicateObjects: false, lineWidth: 0 },
  );
  return {
    "charts/tutti/files/webhooks.yaml": `# Written by \`npm run generate\` from webhooks/. Do not edit.\n${yaml}`,
  };
}
