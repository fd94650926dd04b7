import { globSync, readFileSync } from "node:fs";
import { extname, join } from "node:path";
import { parse } from "yaml";
import type { ObjectRef } from "../../crds/kubernetes/resource.ts";
import type { TypedManifest } from "./installer.ts";

export const PACKAGE_ROOT = join(import.meta.dirname, "..", "..");
/** Of our own modules: `.ts` in a checkout, `.js` in the npm package. */
export const EXTENSION = extname(import.meta.filename);
export const OPERATOR_ACCOUNT = { namespace: "tutti-system", name: "tutti-operator" };
export const ADMIN_ACCOUNT = { namespace: "default", name: "tutti-sandbox-admin" };
const RBAC = "rbac.authorization.k8s.io";

export function readYaml<T>(...path: string[]): T {
  return parse(readFileSync(join(PACKAGE_ROOT, ...path), "utf8"));
}

export function crdManifests(): TypedManifest[] {
  return globSync("crds/*.yaml", { cwd: PACKAGE_ROOT }).map((file) => readYaml(file));
}

/** The operator's namespace and identity, with the very rights that the chart gives it. */
export function identityManifests(): TypedManifest[] {
  const rules = readYaml<{ cluster: object[]; namespace: object[] }>(
    "charts/tutti/files/operator-rules.yaml",
  );
  return [
    { apiVersion: "v1", kind: "Namespace", metadata: { name: OPERATOR_ACCOUNT.namespace } },
    { apiVersion: "v1", kind: "ServiceAccount", metadata: OPERATOR_ACCOUNT },
    ...grant({ name: OPERATOR_ACCOUNT.name }, rules.cluster, { kind: "ServiceAccount", ...OPERATOR_ACCOUNT }),
    ...grant(OPERATOR_ACCOUNT, rules.namespace, { kind: "ServiceAccount", ...OPERATOR_ACCOUNT }),
  ];
}

export function administratorManifests(): TypedManifest[] {
  const everything = [{ apiGroups: ["*"], resources: ["*"], verbs: ["*"] }];
  return [
    { apiVersion: "v1", kind: "ServiceAccount", metadata: ADMIN_ACCOUNT },
    ...grant({ name: ADMIN_ACCOUNT.name }, everything, { kind: "ServiceAccount", ...ADMIN_ACCOUNT }),
  ];
}

/** A role and its binding: for the whole cluster, unless `metadata` has a namespace. */
export function grant(metadata: ObjectRef, rules: object[], subject: object): TypedManifest[] {
  const kind = metadata.namespace ? "Role" : "ClusterRole";
  const common = { apiVersion: `${RBAC}/v1`, metadata: { ...metadata } };
  return [
    { ...common, kind, rules },
    {
      ...common,
      kind: `${kind}Binding`,
      roleRef: { apiGroup: RBAC, kind, name: metadata.name },
      subjects: [subject],
    },
  ];
}
