// Every setting of the operator. `npm run generate` makes the reference page and the chart's schema from it.
import { readFileSync } from "node:fs";
import { parse } from "yaml";
import { z } from "zod";
import { etcdSettings } from "../backends/etcd/settings.ts";
import { natsSettings } from "../backends/jetstream/settings.ts";
import { authoritiesSettings } from "../backends/kaching/settings.ts";
import { llmSettings } from "../backends/llm/settings.ts";
import { tempoSettings } from "../core/beat/beat.ts";
import { describeIssues, messageOf } from "../core/lib/errors.ts";
import { consoleSettings } from "../gateway/console/settings.ts";
import { sessionSettings } from "../services/session/settings.ts";
import { servingSettings } from "./serving-settings.ts";

const CONTROLLERS = ["GpuJob", "Log", "Lease", "Peer", "DecisionRecord", "CoordinationSession"] as const;
export type Controller = (typeof CONTROLLERS)[number];

const labelKey = z
  .string()
  .regex(/^([a-z0-9.-]+\/)?[A-Za-z0-9][-A-Za-z0-9_.]*$/, "must be a name such as example.com/rack");

const seconds = (least: number, usual: number, meaning: string): z.ZodDefault<z.ZodInt> =>
  z.int().min(least).max(86_400).default(usual).describe(meaning);

/** The `passwords` section: Secrets to make once, each with the file that is to hold a copy of its key `password`. */
const passwordsSettings = z
  .array(z.strictObject({ secret: z.string().min(1), file: z.string().min(1) }))
  .default([]);

export const configSchema = z.strictObject({
  namespace: z
    .string()
    .min(1)
    .optional()
    .describe("Where the operator keeps its Secrets. Default: its pod's."),
  logLevel: z.enum(["debug", "info", "warn", "error"]).default("info").describe("The least that is logged."),
  controllers: z
    .strictObject({
      enabled: z
        .array(z.enum(CONTROLLERS))
        .default([...CONTROLLERS])
        .describe("The kinds to serve. GpuJob includes GpuQueue, and alone needs neither NATS nor etcd."),
    })
    .prefault({}),
  leaderElection: z
    .strictObject({ leaseSeconds: seconds(2, 15, "How long a dead leader holds up the next one.") })
    .prefault({}),
  probes: z
    .strictObject({
      host: z.string().optional().describe("The address of /healthz, /readyz and /metrics. Default: all."),
      port: z.int().min(1).max(65_535).default(8080).describe("Their port."),
    })
    .prefault({}),
  gpu: z
    .strictObject({
      resourceName: labelKey.default("nvidia.com/gpu").describe("The resource that is one GPU."),
    })
    .prefault({}),
  topology: z
    .strictObject({
      blockLabel: labelKey.default("tutti.dev/block").describe("The node label that names a block."),
      zoneLabel: labelKey
        .default("topology.kubernetes.io/zone")
        .describe("The node label that names a zone."),
    })
    .prefault({}),
  gpuJobs: z
    .strictObject({
      unschedulableSeconds: seconds(
        1,
        10,
        "A gang is withdrawn when kube-scheduler turns away a pod this old.",
      ),
      bindSeconds: seconds(
        1,
        300,
        "A gang is withdrawn when no more of its pods have been bound for this long.",
      ),
      startSeconds: seconds(
        1,
        1800,
        "A gang is withdrawn when a pod has started no container this long after placement.",
      ),
      maxGraceSeconds: seconds(1, 600, "The longest termination grace period that a worker gets."),
      notReadySeconds: seconds(0, 15, "A node that says it is not ready is lost after this long."),
      unreachableSeconds: seconds(
        0,
        60,
        "How long past its grace period a pod on a lost node holds up a restart.",
      ),
    })
    .prefault({}),
  ...servingSettings,
  beats: tempoSettings,
  nats: natsSettings.optional(),
  etcd: etcdSettings.optional(),
  llm: llmSettings.optional(),
  sessions: sessionSettings,
  console: consoleSettings,
  passwords: passwordsSettings,
  licenseAuthorities: authoritiesSettings,
});
export type Config = z.infer<typeof configSchema>;

/** Reads settings from YAML or JSON. An error names the setting at fault. */
export function parseConfig(text: string): Config {
  const parsed = configSchema.safeParse(parse(text) ?? {});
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
