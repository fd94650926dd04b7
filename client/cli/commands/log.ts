import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { type Command, InvalidArgumentError, Option } from "commander";
import { stringify } from "yaml";
import type { Entry, Fence } from "../../../core/log/entry.ts";
import type { Verified } from "../../../core/log/verify.ts";
import { logs } from "../../../crds/schemas/log.ts";
import { withKube } from "../kube.ts";
import { type AppendFlags, appendFromFlags } from "../log/append.ts";
import { exportLog, verifyExport } from "../log/export.ts";
import { readNote } from "../log/lines.ts";
import { age, type OutputOptions, outputOption, plain, print, table } from "../output.ts";
import { withTutti } from "../tutti.ts";

interface PrintFlags extends OutputOptions {
  follow?: boolean;
  start?: number;
  end?: number;
  tail?: number;
  type?: string;
}

interface VerifyFlags extends OutputOptions {
  key?: string;
  since?: string;
  save?: string;
  file?: string;
}

export function register(program: Command): void {
  const log = program.command("log").description("append to, read and verify Logs");
  log
    .command("ls")
    .description("list the Logs")
    .option("-A, --all-namespaces", "in every namespace")
    .addOption(outputOption())
    .action(list);
  log
    .command("append <name> [data]")
    .description("append an entry with JSON data, or one for each line of a file")
    .option("-t, --type <type>", 'the type; without it, each line of --file is {"type", "data", "id"}')
    .option("--text", "take the data as a string, not as JSON")
    .option("--id <id>", "store it once, however often this is repeated within 10 minutes")
    .option("--file <file>", "JSON Lines; - is standard input")
    .option("--fence <lease:token>", "fail if the Log has seen a later grant of this Lease", parseFence)
    .addOption(outputOption())
    .action(append);
  log
    .command("print <name>")
    .description("print entries; with -o json, one a line")
    .addOption(new Option("-f, --follow", "go on printing new ones").conflicts("end"))
    .option("--start <index>", "the first index", parseCount)
    .option("--end <index>", "the index after the last", parseCount)
    .addOption(
      new Option("--tail <count>", "start this many from the end").argParser(parseCount).conflicts("start"),
    )
    .option("-t, --type <type>", "only entries of this type")
    .addOption(outputOption())
    .action(printEntries);
  log
    .command("verify [name]")
    .description("check every entry against the signed checkpoint, and name the first bad one")
    .option(
      "--key <key>",
      "the verifier key, which is all that is trusted (default: the Log's status.verifierKey)",
    )
    .option("--since <file>", "an earlier checkpoint, which the Log must still extend")
    .option("--save <file>", "write the checkpoint here, for a later --since")
    .addOption(
      new Option("--file <file>", "check an export, with no cluster; needs --key").conflicts("since"),
    )
    .addOption(outputOption())
    .action(verify);
  log
    .command("export <name>")
    .description("write the checkpoint and the entries as JSON Lines, for `verify --file`")
    .action((name: string, _flags: object, command: Command) =>
      withTutti(command, async (tutti) => {
        for await (const line of exportLog(tutti.log(name))) await write(`${JSON.stringify(line)}\n`);
      }),
    );
}

async function list(flags: OutputOptions & { allNamespaces?: boolean }, command: Command): Promise<void> {
  const all = flags.allNamespaces;
  const found = await withKube(command, (kube, namespace) => kube.list(logs, all ? {} : { namespace }));
  const rows = found.map(({ metadata, spec, status }) => [
    ...(all ? [metadata.namespace] : []),
    metadata.name,
    status.entries,
    status.firstIndex,
    status.bytes,
    spec.source?.log,
    status.conditions.find(({ type }) => type === "Ready")?.reason,
    age(metadata.creationTimestamp),
  ]);
  const headings = [
    ...(all ? ["NAMESPACE"] : []),
    "NAME",
    "ENTRIES",
    "FIRST",
    "BYTES",
    "SOURCE",
    "STATE",
    "AGE",
  ];
  print(found, flags, () => table(headings, rows));
}

async function append(
  name: string,
  data: string | undefined,
  flags: AppendFlags & OutputOptions,
  command: Command,
): Promise<void> {
  const entries = await withTutti(command, (tutti) => appendFromFlags(tutti.log(name), data, flags));
  print({ entries }, flags, () => entries.map(({ index, hash }) => `${index} ${hash}`).join("\n"));
}

function printEntries(name: string, flags: PrintFlags, command: Command): Promise<void> {
  return withTutti(command, async (tutti) => {
    const { follow, tail, end, type } = flags;
    const log = tutti.log(name);
    const { total, tampered } = await log.read({ end: 0 });
    if (tampered) console.error(`warning: ${name} was tampered with: ${plain(tampered)}`);
    const start = tail === undefined ? flags.start : Math.max(0, Math.min(end ?? total, total) - tail);
    for await (const entry of follow ? log.follow({ start, type }) : log.entries({ start, end, type })) {
      await write(format(entry, flags));
    }
  });
}

function format(entry: Entry, { output }: OutputOptions): string {
  if (output === "json") return `${JSON.stringify(entry)}\n`;
  if (output === "yaml") return `---\n${stringify(entry)}`;
  return `${plain([entry.index, entry.timestamp, entry.author, entry.type, JSON.stringify(entry.data)].join("  "))}\n`;
}

async function verify(name: string | undefined, flags: VerifyFlags, command: Command): Promise<void> {
  const verified = await verifyAsFlagsSay(name, flags, command);
  if (flags.save) await writeFile(flags.save, verified.checkpoint);
  const { origin, size, firstIndex } = verified;
  const expired = firstIndex > 0 ? `; the ${firstIndex} before them have expired` : "";
  print(verified, flags, () => `${origin}: ${size - firstIndex} entries verified${expired}`);
}

async function verifyAsFlagsSay(
  name: string | undefined,
  { key, since, file }: VerifyFlags,
  command: Command,
): Promise<Verified> {
  if (file !== undefined && key !== undefined && name === undefined) return verifyExport(file, key);
  if (file !== undefined || name === undefined) throw new Error("name a Log, or give both --file and --key");
  const earlier = since === undefined ? undefined : await readNote(since);
  return withTutti(command, async (tutti) => {
    const { namespace } = tutti;
    const verifierKey =
      key ?? (await withKube(command, (kube) => kube.get(logs, { namespace, name })))?.status.verifierKey;
    if (verifierKey === undefined) throw new Error(`there is no Log ${name} in the namespace ${namespace}`);
    if (verifierKey === "") throw new Error(`the Log ${name} has no verifier key yet`);
    return tutti.log(name).verify({ verifierKey, since: earlier });
  });
}

async function write(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

function parseCount(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("It must be a whole number, 0 or more.");
  return Number(text);
}

function parseFence(text: string): Fence {
  const [, lease, token] = /^([^:]+):(\d+)$/.exec(text) ?? [];
  if (!lease || !token) throw new InvalidArgumentError("Write it like checkpoint-writer:42.");
  return { lease, token };
}
