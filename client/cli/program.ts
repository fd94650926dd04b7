import { readdirSync } from "node:fs";
import { extname } from "node:path";
import { Command } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { namespaceName } from "./flags.ts";

/** What each file in `commands/` exports. The file is named after its command. */
interface CommandModule {
  register(program: Command): void;
}

const GLOBAL_FLAG = /^(-n|--namespace|--context|--kubeconfig)(=|$)/;

function commandIn([first = "", ...rest]: string[]): string {
  const flag = GLOBAL_FLAG.exec(first);
  return flag ? commandIn(flag[2] ? rest : rest.slice(1)) : first;
}

/** The `tutti` command, with as much of it loaded as these arguments need: all of it takes a second. */
export async function programFor(args: string[]): Promise<Command> {
  const program = new Command("tutti")
    .description("GPU gangs, queues and provable history on Kubernetes")
    .version(manifest.version)
    .option(
      "-n, --namespace <name>",
      "the namespace (default: $TUTTI_NAMESPACE, or the context's)",
      namespaceName,
    )
    .option("--context <name>", "the kubeconfig context")
    .option("--kubeconfig <file>", "the kubeconfig (default: $KUBECONFIG or ~/.kube/config)")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(text.replace("\n(Did you", " (did you")) });

  const words = readdirSync(new URL("commands", import.meta.url))
    .map((file) => /^([a-z]+)\.[jt]s$/.exec(file)?.[1])
    .filter((word) => word !== undefined);
  const asked = commandIn(args);
  const completed = asked === "completion" ? commandIn(args.slice(args.indexOf("--") + 1)) : undefined;
  for (const word of words) {
    if (word === asked || word === completed || !words.includes(asked)) {
      const command: CommandModule = await import(`./commands/${word}${extname(import.meta.filename)}`);
      command.register(program);
    } else program.command(word);
  }
  return program;
}
