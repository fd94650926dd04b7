import { stringify } from "yaml";
import { customResourceDefinition } from "../../crds/definition.ts";
import { allKinds } from "../kinds.ts";

export async function generate(): Promise<Record<string, string>> {
  const files: Record<string, string> = {};
  for (const kind of await allKinds()) {
    const yaml = stringify(customResourceDefinition(kind), {
      aliasDuplicateObjects: false,
      lineWidth: 0,
      version: "1.1",
    });
    files[`crds/${kind.plural}.yaml`] =
      `# Written by \`npm run generate\` from crds/schemas/. Do not edit.\n${yaml}`;
  }
  return files;
}
