import { stringify } from "yaml";
import { z } from "zod";
import { INVENTORY_ANNOTATION, NODE_LABELS, WEKA_LABEL_PREFIX } from "../../crds/schemas/node-inventory.ts";
import { dashboard } from "../chart/dashboard.ts";
import { settingsPage, settingsSchema } from "../chart/settings.ts";
import { values } from "../chart/values.ts";
import { generate as generateCrds } from "./crds.ts";

const CHART = "charts/tutti";
const HEADER = "# Written by `npm run generate`. Do not edit.\n";

/** What the chart must know of the code. Helm reads no file outside a chart's folder. */
export async function generate(): Promise<Record<string, string>> {
  const crds = Object.entries(await generateCrds()).map(([path, text]) => [
    `${CHART}/generated/${path}`,
    text,
  ]);
  const agentMetadata = {
    labels: Object.values(NODE_LABELS),
    labelPrefix: WEKA_LABEL_PREFIX,
    annotations: [INVENTORY_ANNOTATION],
  };
  const schema = z.toJSONSchema(values, { target: "draft-7", io: "input" });
  const properties = { ...schema.properties, config: settingsSchema() };
  return {
    ...Object.fromEntries(crds),
    [`${CHART}/generated/agent-metadata.yaml`]: HEADER + stringify(agentMetadata),
    [`${CHART}/values.schema.json`]: `${JSON.stringify({ ...schema, properties }, null, 2)}\n`,
    [`${CHART}/generated/dashboard.json`]: `${JSON.stringify(dashboard(), null, 2)}\n`,
    "docs/reference/settings.md": settingsPage(),
  };
}
