import { readFileSync } from "node:fs";
import { stringify } from "yaml";
import { GROUP } from "../../crds/kind.ts";
import { allKinds } from "../kinds.ts";

export async function generate(): Promise<Record<string, string>> {
  const check = readFileSync(`${import.meta.dirname}/../../gitops/argocd/health.lua`, "utf8");
  const entries = (await allKinds()).map(({ kind }) => [
    `resource.customizations.health.${GROUP}_${kind}`,
    check,
  ]);
  const patch = {
    apiVersion: "v1",
    kind: "ConfigMap",
    metadata: { name: "argocd-cm" },
    data: Object.fromEntries(entries),
  };
  const header =
    "# A patch for Argo CD's settings, written by `npm run generate` from health.lua. Do not edit.\n";
  return { "gitops/argocd/health-checks.yaml": header + stringify(patch, { lineWidth: 0 }) };
}
