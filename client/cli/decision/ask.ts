// The verbs of `tutti decision` that ask the gateway about records.
import { type Command, InvalidArgumentError, Option } from "commander";
import type { BundleOptions, ReadOptions } from "../../sdk/decision.ts";
import { type OutputOptions, outputOption, print } from "../output.ts";
import { withTutti } from "../tutti.ts";
import { describeBundle, describeCheck, drawWalk } from "./render.ts";

type WhyOptions = ReadOptions & OutputOptions & { downstream?: boolean; maxHops: number };

function whole(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number above 0.");
}

export function registerQuestions(decision: Command): void {
  const question = (name: string, description: string): Command =>
    decision
      .command(name)
      .description(description)
      .addOption(new Option("--role <role>", "read as this one of your roles (default: as all of them)"))
      .addOption(outputOption());

  question("why", "draw a record's ancestry")
    .argument("<name>", "a record's name or id")
    .option("--downstream", "draw what came of it instead")
    .option("--max-hops <count>", "how far to go", whole, 100)
    .action(async (name: string, options: WhyOptions, command: Command) => {
      const direction = options.downstream ? "downstream" : "upstream";
      const reply = await withTutti(command, (tutti) =>
        tutti.decisions.walk(name, { ...options, direction }),
      );
      print(reply, options, () => drawWalk(reply, options.downstream));
    });

  question("check", "ask whether an idea was rejected, superseded or failed before")
    .argument("<idea...>", "in your own words")
    .action(async (words: string[], options: ReadOptions & OutputOptions, command: Command) => {
      const reply = await withTutti(command, (tutti) => tutti.decisions.check(words.join(" "), options));
      print(reply, options, () => describeCheck(reply));
    });

  question("bundle", "get a briefing on a record or a question")
    .argument("[name]", "a record's name or id")
    .option("--query <text>", "what you want to know about")
    .option("--max-hops <count>", "how far from the record to look (default: 3)", whole)
    .option("--top-k <count>", "how many records to include (default: 10)", whole)
    .option("--full", "embed whole records in -o json or yaml")
    .option("--no-redaction", "do not mask credentials")
    .action(
      async (
        start: string | undefined,
        options: BundleOptions & OutputOptions & { full?: boolean },
        command: Command,
      ) => {
        if (!start && !options.query) throw new Error("name a record, or pass --query");
        const wanted = { ...options, start, includeFullRecords: options.full };
        const bundle = await withTutti(command, (tutti) => tutti.decisions.bundle(wanted));
        print(bundle, options, () => describeBundle(bundle));
      },
    );
}
