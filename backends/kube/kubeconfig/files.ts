// Reads and merges kubeconfig files by the rules of client-go's `tools/clientcmd`.
import { readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { type Document, parseAllDocuments } from "yaml";
import { z } from "zod";
import { describeIssues, messageOf } from "../../../core/lib/errors.ts";

/** To Go, null and the empty string both mean that a field is not set. */
function unsetOr<T extends z.ZodType>(schema: T): z.ZodType<z.output<T> | undefined> {
  return z.preprocess((value) => (value === null || value === "" ? undefined : value), schema.optional());
}
const listOf = <T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> =>
  z.preprocess((value) => value ?? [], z.array(item));

const text = unsetOr(z.string());
const flag = unsetOr(z.boolean());
const word = text.transform((value) => value ?? "");

const cluster = z.object({
  server: text,
  "tls-server-name": text,
  "insecure-skip-tls-verify": flag,
  "certificate-authority": text,
  "certificate-authority-data": text,
  "proxy-url": text,
  "disable-compression": flag,
  extensions: listOf(z.object({ name: word, extension: z.unknown().optional() })),
});
const exec = z.object({
  apiVersion: text,
  command: word,
  args: listOf(word),
  env: listOf(z.object({ name: word, value: word })),
  installHint: text,
  provideClusterInfo: flag,
  interactiveMode: text,
});
const user = z.object({
  "client-certificate": text,
  "client-certificate-data": text,
  "client-key": text,
  "client-key-data": text,
  token: text,
  tokenFile: text,
  username: text,
  password: text,
  as: text,
  "as-uid": text,
  "as-groups": listOf(word),
  "as-user-extra": unsetOr(z.record(z.string(), listOf(word))),
  "auth-provider": unsetOr(z.object({ name: word, config: unsetOr(z.record(z.string(), text)) })),
  exec: unsetOr(exec),
});
const context = z.object({ cluster: word, user: word, namespace: text });
const kubeconfig = z.object({
  apiVersion: unsetOr(z.literal("v1")),
  kind: unsetOr(z.literal("Config")),
  "current-context": text,
  clusters: listOf(z.object({ name: word, cluster: unsetOr(cluster) })),
  users: listOf(z.object({ name: word, user: unsetOr(user) })),
  contexts: listOf(z.object({ name: word, context: unsetOr(context) })),
});

interface Origin {
  name: string;
  /** The file that it came from, where its relative paths start. */
  file: string;
}
export type ClusterEntry = z.infer<typeof cluster> & Origin;
export type UserEntry = z.infer<typeof user> & Origin;
export type ExecEntry = z.infer<typeof exec>;
type Kubeconfig = z.infer<typeof kubeconfig> & { file: string };

export interface Selection {
  cluster: ClusterEntry;
  user: UserEntry;
  namespace: string;
}

/** What a context names. Of several files, the first to set a name or `current-context` wins. */
export async function selectContext(explicitFile?: string, chosenContext?: string): Promise<Selection> {
  const listed = (process.env.KUBECONFIG || join(homedir(), ".kube", "config")).split(delimiter);
  const paths = explicitFile ? [explicitFile] : listed.filter(Boolean);
  const files = (await Promise.all(paths.map((path) => load(resolve(path), !explicitFile)))).flat();
  const name = chosenContext || files.map((file) => file["current-context"]).find(Boolean);
  if (!name) throw new Error(whyNoContext(files, paths));
  const named = files.flatMap(({ contexts }) => contexts).find((entry) => entry.name === name);
  if (!named) throw new Error(`the kubeconfig has no context "${name}"`);
  const wanted = named.context ?? context.parse({});
  const server = files
    .flatMap(({ clusters, file }) =>
      clusters.map(({ name, cluster }) => cluster && { ...cluster, name, file }),
    )
    .find((entry) => entry?.name === wanted.cluster);
  if (!server)
    throw new Error(`the kubeconfig has no cluster "${wanted.cluster}", for the context "${name}"`);
  const nobody = { ...user.parse({}), name: wanted.user, file: server.file };
  const who = files
    .flatMap(({ users, file }) => users.map(({ name, user }) => ({ ...nobody, ...user, name, file })))
    .find((entry) => entry.name === wanted.user);
  return { cluster: server, user: who ?? nobody, namespace: wanted.namespace ?? "default" };
}

function whyNoContext(files: Kubeconfig[], paths: string[]): string {
  if (files.some(({ contexts }) => contexts.length > 0))
    return "the kubeconfig has no current-context: pass --context, or run `kubectl config use-context`";
  return `no cluster is configured in ${paths.join(" or ")}: set KUBECONFIG, or start one with \`tutti sandbox up\``;
}

export function pathIn({ file }: Origin, path: string): string {
  return resolve(dirname(file), path);
}

async function load(file: string, mayBeMissing: boolean): Promise<Kubeconfig[]> {
  try {
    const config = kubeconfig.parse((await readDocument(file))?.toJS() ?? {});
    for (const list of ["clusters", "users", "contexts"] as const) {
      const names = config[list].map(({ name }) => name);
      const twice = names.find((name, index) => names.indexOf(name) !== index);
      if (twice !== undefined) throw new Error(`two ${list} are named "${twice}"`);
    }
    return [{ ...config, file }];
  } catch (error) {
    if (mayBeMissing && error instanceof Error && "code" in error && error.code === "ENOENT") return [];
    // The other lines quote the file, and so perhaps a token.
    const [why] = (error instanceof z.ZodError ? describeIssues(error) : messageOf(error)).split("\n");
    throw new Error(`cannot read the kubeconfig ${file}: ${why}`);
  }
}

/** The first document of a file, as Go's YAML reads it. Windows PowerShell writes UTF-16. */
export async function readDocument(file: string): Promise<Document | undefined> {
  const bytes = await readFile(file);
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)];
  const [document] = parseAllDocuments(new TextDecoder(encoding).decode(bytes), {
    version: "1.1",
    uniqueKeys: false,
    // Go leaves dates and base-60 numbers as strings.
    customTags: (tags) =>
      tags.filter(
        (tag) => typeof tag === "string" || !(tag.tag.endsWith(":timestamp") || tag.format === "TIME"),
      ),
  });
  if (document?.errors[0]) throw document.errors[0];
  return document;
}
