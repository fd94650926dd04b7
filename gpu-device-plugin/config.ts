import { resolve } from "node:path";
import * as z from "zod";
import { parseDuration } from "../core/lib/duration.ts";
import { messageOf } from "../core/lib/errors.ts";

const folder = z.string().transform((path) => resolve(path));

const duration = z.string().transform((text, context) => {
  try {
    const milliseconds = parseDuration(text);
    if (milliseconds < 10 || milliseconds > 3_600_000) throw new Error("must be between 10ms and 1h");
    return milliseconds;
  } catch (error) {
    context.addIssue(messageOf(error));
    return z.NEVER;
  }
});

function setting<Schema extends z.ZodType<unknown, string>>(
  schema: Schema,
  fallback: string,
  help: string,
): z.ZodPrefault<Schema> {
  return schema.prefault(fallback as z.input<Schema>).meta({ description: help, fallback });
}

/** Each key is a flag and a variable: `hostRoot` is `--host-root` and `TUTTI_HOST_ROOT`. */
export const configSchema = z.object({
  nodeName: setting(z.string(), "", "the Node to describe; without it nothing is published"),
  hostRoot: setting(folder, "/", "where the node's root filesystem is mounted"),
  kubeletDir: setting(
    folder,
    "/var/lib/kubelet",
    "the kubelet's --root-dir, with pod-resources/ and plugins_registry/",
  ),
  devicePluginDir: setting(
    z.string(),
    "",
    "where the kubelet's device-plugins/ is mounted, if not in /var/lib/kubelet",
  ),
  stateDir: setting(
    folder,
    "/var/lib/tutti-agent",
    "keeps GPU faults, and who offered the GPUs, across restarts",
  ),
  devicePlugin: setting(
    z.union([z.literal("auto"), z.stringbool()], "must be auto, true or false"),
    "auto",
    "offer GPUs to the kubelet: true, false, or auto for only where nothing else does",
  ),
  takeoverDelay: setting(
    duration,
    "5m",
    "with auto, how long another plugin must be gone before this one serves",
  ),
  resourceName: setting(
    z.string().regex(/^[a-z0-9.-]+\/[\w.-]+$/, "must look like nvidia.com/gpu"),
    "nvidia.com/gpu",
    "the resource that pods ask for",
  ),
  injection: setting(z.enum(["auto", "cdi", "env"]), "auto", "how containers get GPUs: auto, cdi or env"),
  imexChannel: setting(
    z.string().regex(/^(none|0|[1-9]\d{0,5})$/, "must be a number or none"),
    "0",
    "the IMEX channel for containers in a multi-node domain, or none",
  ),
  ignoreXids: setting(
    z
      .string()
      .regex(/^[\d,\s]*$/, "must be numbers with commas between them")
      .transform((list) => (list.match(/\d+/g) ?? []).map(Number)),
    "",
    "further XIDs that leave a GPU healthy, such as 109,119",
  ),
  nvmlLibrary: setting(z.string(), "", "the path of libnvidia-ml.so.1; by default it is searched for"),
  interval: setting(duration, "10s", "how often GPUs and filesystems are surveyed"),
  nvmlTimeout: setting(duration, "15s", "how long the driver may take over one GPU"),
  wekaTimeout: setting(duration, "5s", "how long a Weka mount may take to answer"),
  wekaFsType: setting(z.string(), "wekafs", "the type of Weka's mounts"),
  address: setting(z.string(), "", "the address for metrics and probes; by default all"),
  port: setting(
    z.string().regex(/^\d+$/, "must be a number").transform(Number).pipe(z.int().max(65_535)),
    "9410",
    "the port for metrics and probes",
  ),
  logLevel: setting(z.enum(["debug", "info", "warn", "error"]), "info", "debug, info, warn or error"),
});

export type Config = z.infer<typeof configSchema>;

export function flagOf(key: string): string {
  return `--${key.replaceAll(/[A-Z]/g, "-$&").toLowerCase()}`;
}

export function variableOf(key: string): string {
  return `TUTTI_${key.replaceAll(/[A-Z]/g, "_$&").toUpperCase()}`;
}

/** An empty value, as a chart renders for one that is unset, means the default. */
export function parseConfig(values: Record<string, string | undefined>): Config {
  const given = Object.entries(values).map(([key, value]) => [key, value?.trim() || undefined]);
  const parsed = configSchema.safeParse(Object.fromEntries(given));
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.map(({ path: [key], message }) => {
    return `${flagOf(String(key))} (${variableOf(String(key))}): ${message}`;
  });
  throw new Error(problems.join("\n"));
}
