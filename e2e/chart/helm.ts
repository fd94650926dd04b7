import { join } from "node:path";
import { parseAllDocuments } from "yaml";
import { run } from "../../sandbox/process/run.ts";
import { findTool } from "../../sandbox/tools/find.ts";
import type { TypedManifest } from "../../sandbox/tutti/installer.ts";
import { OPERATOR_ACCOUNT, PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { scratchDir } from "../support/scratch.ts";

export const CHART = join(PACKAGE_ROOT, "charts", "tutti");
export const NAMESPACE = OPERATOR_ACCOUNT.namespace;

const home = scratchDir();

/** Runs the real helm in Tutti's namespace, deaf to the developer's own settings and cluster. */
export async function helm(
  args: string[],
  options: { values?: object; kubeconfig?: string } = {},
): Promise<string> {
  const { values, kubeconfig = join(home, "no-cluster") } = options;
  const folders = { HELM_CACHE_HOME: home, HELM_CONFIG_HOME: home, HELM_DATA_HOME: home, KUBECACHEDIR: home };
  return run(
    await findTool("helm"),
    [...args, `--namespace=${NAMESPACE}`, ...(values ? ["--values=-"] : [])],
    {
      input: values && JSON.stringify(values),
      env: { ...folders, KUBECONFIG: kubeconfig },
      timeoutMs: 240_000,
    },
  );
}

export function documentsOf(yaml: string): TypedManifest[] {
  return parseAllDocuments(yaml).flatMap((document) => {
    if (document.errors[0]) throw document.errors[0];
    return document.toJS() ?? [];
  });
}

export async function render(values: object = {}, chart = CHART): Promise<TypedManifest[]> {
  return documentsOf(await helm(["template", "tutti", chart], { values }));
}
