import { isUtf8 } from "node:buffer";
import { extname } from "node:path";
import type { Command } from "commander";
import { formatAddress, parseLoosely } from "../../../core/ucxl/address.ts";
import { MAX_CONTENT_BYTES } from "../../../core/ucxl/api.ts";
import { readAtMost } from "../bounded.ts";
import { each, pair, wholeNumber } from "../flags.ts";
import { age, type OutputOptions, outputOption, print, table } from "../output.ts";
import { withTutti } from "../tutti.ts";

const TYPES = new Map([
  [".json", "application/json"],
  [".yaml", "application/yaml"],
  [".yml", "application/yaml"],
  [".md", "text/markdown"],
  [".csv", "text/csv"],
]);

export function register(program: Command): void {
  const ucxl = program.command("ucxl").description("store and read versioned content by its UCXL address");
  ucxl
    .command("get")
    .description("print a version of some content, or one of Tutti's own objects")
    .argument("<address>", "as in ucxl://ann:architect@shop:cart/~~1/api.md")
    .option("--inherit <levels>", "merge in the JSON of this many parent paths", wholeNumber)
    .addOption(outputOption())
    .action(get);
  ucxl
    .command("put")
    .description("store the next version")
    .argument("<address>", "as in ucxl://ann:architect@shop:cart/api.md")
    .argument("[file]", "or - for standard input", "-")
    .option("--type <media-type>", "its content type (default: by the file's or the address's ending)")
    .option("--author <name>", "who wrote it (default: you)")
    .option("--meta <key=value>", "metadata to keep with it; repeatable", each(pair))
    .addOption(outputOption())
    .action(put);
  ucxl
    .command("ls")
    .description("list content, the newest first")
    .argument("[pattern]", "an address, in which * globs and a part that is left out is any", "")
    .addOption(outputOption())
    .action(list);
  ucxl
    .command("rm")
    .description("remove every version at one exact address")
    .argument("<address>", "with no glob and no temporal segment")
    .action((address: string, _options: object, command: Command) =>
      withTutti(command, ({ contents }) => contents.delete(address)),
    );
}

function get(
  address: string,
  options: OutputOptions & { inherit?: number },
  command: Command,
): Promise<void> {
  return withTutti(command, async ({ contents }) => {
    const fetched = await contents.get(address, options);
    const { data } = fetched;
    if (options.output) return print({ ...fetched, data: data.toString("base64") }, options, () => "");
    if (!process.stdout.isTTY) return void process.stdout.write(data);
    if (!isUtf8(data))
      throw new Error(`it is ${data.length} bytes of ${fetched.content_type}: redirect it to a file`);
    console.log(
      data
        .toString()
        .replace(/[^\P{Cc}\n\t]/gu, "")
        .trimEnd(),
    );
  });
}

interface PutFlags extends OutputOptions {
  type?: string;
  author?: string;
  meta?: [string, string][];
}

async function put(address: string, file: string, flags: PutFlags, command: Command): Promise<void> {
  const data = await readAtMost(file, MAX_CONTENT_BYTES, "the content is over the limit of 8 MiB");
  const guessed = TYPES.get(extname(file).toLowerCase()) ?? TYPES.get(extname(address).toLowerCase());
  const contentType =
    flags.type ?? guessed ?? (isUtf8(data) && !data.includes(0) ? "text/plain; charset=utf-8" : undefined);
  await withTutti(command, async ({ contents }) => {
    const stored = await contents.put(address, data, {
      contentType,
      author: flags.author,
      metadata: Object.fromEntries(flags.meta ?? []),
    });
    print(stored, flags, () => `Stored version ${stored.content.version} as ${stored.address}`);
  });
}

function list(pattern: string, options: OutputOptions, command: Command): Promise<void> {
  return withTutti(command, async ({ contents }) => {
    const reply = await contents.discover(formatAddress(parseLoosely(pattern)));
    const rows = reply.results.map(({ address, content }) => [
      address.raw,
      content.version,
      content.size,
      content.content_type,
      content.stored_by,
      age(content.updated_at),
    ]);
    print(reply, options, () =>
      rows.length > 0
        ? table(["ADDRESS", "VERSION", "BYTES", "TYPE", "STORED BY", "AGE"], rows)
        : `Nothing matches ${reply.pattern}.`,
    );
    if (reply.truncated) console.error("There may be more: narrow the pattern.");
  });
}
