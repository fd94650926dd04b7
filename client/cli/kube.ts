import type { Command } from "commander";
import { KubeClient } from "../../backends/kube/client.ts";

/** The flags that every command takes, as kubectl's do. */
export interface GlobalOptions {
  namespace?: string;
  context?: string;
  kubeconfig?: string;
}

/** In the SDK's order, so that every command means the same one. */
export function namespaceOf({ namespace }: GlobalOptions, kube: KubeClient): string {
  return namespace ?? (process.env.TUTTI_NAMESPACE || kube.namespace);
}

/** Connects as the flags say, runs `work` with the chosen namespace, and hangs up. */
export async function withKube<T>(
  command: Command,
  work: (kube: KubeClient, namespace: string) => Promise<T>,
): Promise<T> {
  const options = command.optsWithGlobals<GlobalOptions>();
  const kube = await KubeClient.connect(options);
  try {
    return await work(kube, namespaceOf(options, kube));
  } finally {
    await kube.close();
  }
}
