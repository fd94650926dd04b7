// Kubernetes' credential plugin protocol, by which EKS, GKE, AKS and kubelogin give out tokens.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { sep } from "node:path";
import { z } from "zod";
import { describeIssues, messageOf } from "../../../core/lib/errors.ts";
import type { Credentials } from "../cluster.ts";
import { type ClusterEntry, type ExecEntry, pathIn, type UserEntry } from "./files.ts";

interface Setting {
  user: UserEntry;
  cluster: ClusterEntry;
  trust(): Promise<Credentials["tls"]>;
}

const GROUP = "client.authentication.k8s.io";
/** Long enough for a person to log in with a browser. */
const DEADLINE_MS = 300_000;
const MAX_OUTPUT_BYTES = 2 ** 20;

const issued = z
  .object({
    token: z.string().nullish(),
    clientCertificateData: z.string().nullish(),
    clientKeyData: z.string().nullish(),
    expirationTimestamp: z.iso.datetime({ offset: true }).nullish(),
  })
  .refine((status) => status.token || status.clientKeyData, "has neither a token nor a certificate")
  .refine((status) => !status.clientCertificateData === !status.clientKeyData, "has half a key pair");
type Issued = z.infer<typeof issued>;

/** Runs the plugin when credentials are first needed, and again once they expire or the server refuses them. */
export function execPlugin(exec: ExecEntry, setting: Setting): () => Promise<Credentials> {
  let current: { status: Promise<Issued>; expiresAt: number } | undefined;
  return async (): Promise<Credentials> => {
    if (!current || Date.now() >= current.expiresAt)
      current = { status: ask(exec, setting), expiresAt: Number.POSITIVE_INFINITY };
    const used = current;
    const refused = (): void => {
      if (current === used) current = undefined;
    };
    try {
      const {
        token,
        clientCertificateData: cert,
        clientKeyData: key,
        expirationTimestamp,
      } = await used.status;
      if (expirationTimestamp) used.expiresAt = Date.parse(expirationTimestamp);
      return {
        tls: cert && key ? { cert, key } : {},
        headers: token ? { authorization: `Bearer ${token.trim()}` } : {},
        refused,
      };
    } catch (error) {
      refused();
      const why =
        error instanceof z.ZodError ? `gave a bad reply: ${describeIssues(error)}` : messageOf(error);
      throw new Error(`the kubeconfig's credential plugin ${exec.command} ${why}`);
    }
  };
}

async function ask(exec: ExecEntry, setting: Setting): Promise<Issued> {
  const { apiVersion, command } = exec;
  if (apiVersion !== `${GROUP}/v1` && apiVersion !== `${GROUP}/v1beta1`)
    throw new Error(`needs the apiVersion ${GROUP}/v1 or v1beta1`);
  const interactive = isInteractive(exec);
  const spec = { interactive, ...(exec.provideClusterInfo && { cluster: await clusterInfo(setting) }) };
  const env = {
    ...process.env,
    ...Object.fromEntries(exec.env.map(({ name, value }) => [name, value])),
    KUBERNETES_EXEC_INFO: JSON.stringify({ kind: "ExecCredential", apiVersion, spec }),
  };
  const path = command.includes(sep) ? pathIn(setting.user, command) : command;
  const output = await run({ ...exec, command: path }, env, interactive);
  const reply = z.object({
    apiVersion: z.literal(apiVersion),
    kind: z.literal("ExecCredential"),
    status: issued,
  });
  return reply.parse(jsonOf(output)).status;
}

/** The parser's own error would quote the output, and so perhaps a token. */
function jsonOf(output: string): unknown {
  try {
    return JSON.parse(output);
  } catch {
    throw new Error("printed something that is not JSON");
  }
}

function isInteractive({ apiVersion, interactiveMode }: ExecEntry): boolean {
  const mode = interactiveMode ?? (apiVersion === `${GROUP}/v1beta1` ? "IfAvailable" : undefined);
  if (mode === "Never") return false;
  if (mode !== "IfAvailable" && mode !== "Always")
    throw new Error("needs an interactiveMode of Never, IfAvailable or Always");
  if (mode === "Always" && !process.stdin.isTTY) throw new Error("needs a terminal on standard input");
  return Boolean(process.stdin.isTTY);
}

async function clusterInfo({ cluster, trust }: Setting): Promise<object> {
  const { ca } = await trust();
  return {
    server: cluster.server,
    "tls-server-name": cluster["tls-server-name"],
    "insecure-skip-tls-verify": cluster["insecure-skip-tls-verify"] || undefined,
    "certificate-authority-data": ca && Buffer.from(ca.toString()).toString("base64"),
    "proxy-url": cluster["proxy-url"],
    "disable-compression": cluster["disable-compression"] || undefined,
    config: cluster.extensions.find(({ name }) => name === `${GROUP}/exec`)?.extension ?? null,
  };
}

/** Its prompts go to our standard error. */
async function run(exec: ExecEntry, env: NodeJS.ProcessEnv, interactive: boolean): Promise<string> {
  const child = spawn(exec.command, exec.args, {
    env,
    stdio: [interactive ? "inherit" : "ignore", "pipe", "inherit"],
  });
  let output = "";
  let stoppedFor: string | undefined;
  const stop = (why: string): void => {
    stoppedFor = why;
    child.kill("SIGKILL");
    // A child of its own may hold the pipe open.
    child.stdout.destroy();
  };
  child.stdout.setEncoding("utf8").on("data", (text: string) => {
    output += text;
    if (output.length > MAX_OUTPUT_BYTES) stop(`printed more than ${MAX_OUTPUT_BYTES} bytes`);
  });
  const timer = setTimeout(stop, DEADLINE_MS, `gave no answer in ${DEADLINE_MS / 1000} s`);
  const [code, signal] = await once(child, "close")
    .catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "ENOENT") throw new Error(`cannot start: ${error.message}`);
      throw new Error(`is not installed${exec.installHint ? `\n${exec.installHint.trim()}` : ""}`);
    })
    .finally(() => clearTimeout(timer));
  if (stoppedFor || code !== 0) throw new Error(stoppedFor ?? `ended with ${signal ?? `exit code ${code}`}`);
  return output;
}
