import { writeFile } from "node:fs/promises";
import { stringify } from "yaml";

/** The `cluster` and `user` entries of a kubeconfig, with the field names that the file has. */
export interface KubeconfigEntries {
  cluster: Record<string, unknown>;
  user: Record<string, unknown>;
  namespace?: string | undefined;
}

const NAME = "tutti-sandbox";

/** Writes a kubeconfig with one context, for its owner's eyes only, and returns its path. */
export async function writeKubeconfig(path: string, entries: KubeconfigEntries): Promise<string> {
  const { cluster, user, namespace = "default" } = entries;
  const config = {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name: NAME, cluster }],
    users: [{ name: NAME, user }],
    contexts: [{ name: NAME, context: { cluster: NAME, user: NAME, namespace } }],
    "current-context": NAME,
  };
  await writeFile(path, stringify(config), { mode: 0o600 });
  return path;
}
