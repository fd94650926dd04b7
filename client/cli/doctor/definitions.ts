import { z } from "zod";
import type { KubeClient } from "../../../backends/kube/client.ts";
import { VERSION } from "../../../crds/kind.ts";
import { crdManifests } from "../../../sandbox/tutti/manifests.ts";
import { type Finding, folded, ok, problem, some, warning } from "./finding.ts";
import { type Definition, definitionSpec, definitions } from "./resources.ts";

type Spec = z.infer<typeof definitionSpec>;

const INSTALL = "run `helm upgrade` with crds.enabled=true, or `kubectl apply --server-side -f crds/`";
const node = z.object({
  openAPIV3Schema: z.unknown().optional(),
  properties: z.record(z.string(), z.unknown()).default({}),
  items: z.unknown().optional(),
});

export async function checkDefinitions(kube: KubeClient): Promise<Finding[]> {
  const expected = crdManifests();
  const findings: [string, Finding][] = [];
  for (const { metadata, spec } of expected) {
    const name = String(metadata.name);
    const finding = judgeDefinition(definitionSpec.parse(spec), await kube.get(definitions, { name }));
    if (finding) findings.push([name, finding]);
  }
  return findings.length > 0 ? folded(findings) : [ok(`all ${expected.length} kinds match this release`)];
}

/** Compares fields rather than labels, which a CRD that was applied by hand lacks. */
export function judgeDefinition(expected: Spec, actual: Definition | undefined): Finding | undefined {
  if (!actual) return problem("not installed", INSTALL);
  if (actual.metadata.deletionTimestamp) return problem("being deleted", `once it is gone, ${INSTALL}`);
  const refusal = actual.status.conditions?.find(
    ({ type, status }) => type === "NamesAccepted" && status !== "True",
  );
  if (refusal) return problem(refusal.message, "remove the other CRD that uses this name");
  const [wanted, served] = [fieldsOf(expected), fieldsOf(actual.spec)];
  if (served.size === 0) return problem(`does not serve ${VERSION}`, INSTALL);
  const missing = [...wanted.difference(served)];
  if (missing.length > 0) return problem(`older than this CLI: it lacks ${some(missing)}`, INSTALL);
  const unknown = [...served.difference(wanted)];
  if (unknown.length > 0) return warning(`newer than this CLI: it has ${some(unknown)}`, "upgrade the CLI");
  return undefined;
}

function fieldsOf({ versions }: Spec): Set<string> {
  return new Set(pathsIn(versions.find(({ name, served }) => name === VERSION && served)?.schema));
}

function pathsIn(schema: unknown, prefix = ""): string[] {
  if (schema === undefined) return [];
  const { openAPIV3Schema, properties, items } = node.parse(schema);
  const own = Object.entries(properties).flatMap(([name, child]) => [
    prefix + name,
    ...pathsIn(child, `${prefix}${name}.`),
  ]);
  return [...own, ...pathsIn(openAPIV3Schema ?? items, prefix)];
}
