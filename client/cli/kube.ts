import type { Command } from "commander";
import { KubeClient } from "../../backends/kube/client.ts";

/** The flags that every command takes, as kubectl's do. */
export interface GlobalOptions {
  namespace?: string;
  context?: string;
  kubeconfig?: string;
}

/** Connects as the flags say, runs `work` with the chosen namespace, and hangs up. */
export async function withKube<T>(
  command: Command,
  work: (kube: KubeClient, namespace: string) => Promise<T>,
): Promise<T> {
  const options = command.optsWithGlobals<GlobalOptions>();
  const kube = await KubeClient.connect(options);
  try {
    return await work(kube, options.namespace ?? kube.namespace);
  } finally {
    await kube.close();
  }
}
