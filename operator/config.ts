import { readFileSync } from "node:fs";
import { parse } from "yaml";
import { z } from "zod";
import { describeIssues, messageOf } from "../core/errors.ts";

/** The kinds whose controllers can be turned off. GpuJob includes GpuQueue. */
const CONTROLLERS = ["GpuJob"] as const;

const labelKey = z
  .string()
  .regex(/^([a-z0-9.-]+\/)?[A-Za-z0-9][-A-Za-z0-9_.]*$/, "must be a name such as example.com/rack");

const schema = z.strictObject({
  namespace: z.string().min(1).optional(),
  logLevel: z.enum(["debug", "info", "warn", "error"]).default("info"),
  controllers: z
    .strictObject({ enabled: z.array(z.enum(CONTROLLERS)).default([...CONTROLLERS]) })
    .prefault({}),
  leaderElection: z.strictObject({ leaseSeconds: z.int().min(2).max(300).default(15) }).prefault({}),
  probes: z
    .strictObject({ host: z.string().optional(), port: z.int().min(1).max(65_535).default(8080) })
    .prefault({}),
  gpu: z.strictObject({ resourceName: labelKey.default("nvidia.com/gpu") }).prefault({}),
  topology: z
    .strictObject({
      blockLabel: labelKey.default("tutti.dev/block"),
      zoneLabel: labelKey.default("topology.kubernetes.io/zone"),
    })
    .prefault({}),
  gpuJobs: z
    .strictObject({
      unschedulableSeconds: z.int().min(1).default(10),
      bindSeconds: z.int().min(1).default(300),
      notReadySeconds: z.int().min(0).default(15),
      unreachableSeconds: z.int().min(0).default(60),
    })
    .prefault({}),
});
export type Config = z.infer<typeof schema>;

/** Reads settings from YAML or JSON. An error names the setting at fault. */
export function parseConfig(text: string): Config {
  const parsed = schema.safeParse(parse(text) ?? {});
  if (!parsed.success) throw new Error(describeIssues(parsed.error));
  return parsed.data;
}

export function loadConfig(file: string | undefined): Config {
  try {
    return parseConfig(file === undefined ? "" : readFileSync(file, "utf8"));
  } catch (error) {
    throw new Error(`cannot use the configuration ${file}: ${messageOf(error)}`);
  }
}
