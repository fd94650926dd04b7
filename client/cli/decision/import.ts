import { readdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { ImportOptions } from "../../../core/decision/adr/import.ts";
import type { GlobalOptions } from "../kube.ts";
import { plain } from "../output.ts";
import { manifestOf, toYaml } from "./manifests.ts";
import { readText } from "./text.ts";

interface Options extends ImportOptions, GlobalOptions {
  encoding?: string;
  strict?: boolean;
}

export function registerImport(decision: Command): void {
  decision
    .command("import")
    .description("print manifests for a folder of Markdown ADRs; needs no cluster")
    .argument("<dir>", "the folder, or one file")
    .option("--prefix <text>", "put this before each record's name")
    .addOption(new Option("--date-order <order>", "how to read 03-04-2025").choices(["dmy", "mdy"]))
    .option("--encoding <name>", "the encoding of files that are not UTF-8 or UTF-16", knownEncoding)
    .option("--strict", "fail on a warning too")
    .action((dir: string, _options: unknown, command: Command) =>
      importFolder(dir, command.optsWithGlobals()),
    );
}

function knownEncoding(name: string): string {
  try {
    return new TextDecoder(name).encoding;
  } catch {
    throw new InvalidArgumentError("It must be an encoding such as windows-1252 or gbk.");
  }
}

async function importFolder(dir: string, options: Options): Promise<void> {
  const { importAdrs } = await import("../../../core/decision/adr/import.ts");
  const stats = statSync(dir, { throwIfNoEntry: false });
  if (!stats) throw new Error(`there is no folder ${dir}`);
  const [root, paths] = stats.isDirectory() ? [dir, filesUnder(dir, "")] : [dirname(dir), [basename(dir)]];
  const reading = { encoding: options.encoding, hint: ", or pass --encoding, such as windows-1252" };
  const files = paths.map((path) => ({ path, read: () => readText(join(root, path), reading) }));
  const { records, remarks } = importAdrs(files, options);
  const { namespace } = options;
  process.stdout.write(
    records.map(({ name, spec }) => toYaml(manifestOf({ name, namespace }, spec))).join(""),
  );
  for (const { level, path, message } of remarks) console.error(plain(`${level}: ${path}: ${message}`));
  if (records.length === 0 && remarks.every(({ level }) => level === "skipped"))
    throw new Error(`found no ADR in ${dir}`);
  const failing = options.strict ? ["error", "warning"] : ["error"];
  if (remarks.some(({ level }) => failing.includes(level))) process.exitCode = 1;
}

function filesUnder(root: string, folder: string): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true })
    .filter(({ name }) => !name.startsWith(".") && name !== "node_modules")
    .flatMap((entry) =>
      entry.isDirectory() ? filesUnder(root, `${folder}${entry.name}/`) : `${folder}${entry.name}`,
    )
    .sort();
}
