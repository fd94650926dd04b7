import { z } from "zod";

/** How the test runner tells a test file's process about the cluster that its folder shares. */
export const ACCESS_VARIABLE = "TUTTI_E2E_ACCESS";

export function readAccess<T>(schema: z.ZodType<T>, folder: string): T {
  const text = process.env[ACCESS_VARIABLE];
  if (!text)
    throw new Error(`Only files in ${folder} share this cluster. Run them with \`npm test -- FILTER\`.`);
  return schema.parse(JSON.parse(text));
}

export const clusterAccess = z.object({
  /** Holds the logs. */
  dir: z.string(),
  /** An administrator's. */
  kubeconfig: z.string(),
  /** What a sandbox's `env` file holds. */
  env: z.record(z.string(), z.string()),
  /** One for each operator replica. */
  gatewayUrls: z.array(z.string()),
  probeUrls: z.array(z.string()),
});
export type ClusterAccess = z.infer<typeof clusterAccess>;

export const kubeletAccess = z.object({
  dir: z.string(),
  kubeconfig: z.string(),
  nodes: z.array(z.object({ name: z.string(), address: z.string(), dir: z.string(), pid: z.number() })),
});
