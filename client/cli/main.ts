import { readdirSync } from "node:fs";
import { extname } from "node:path";
import { Command } from "commander";
import { messageOf } from "../../core/errors.ts";
import manifest from "../../package.json" with { type: "json" };

/** What each file in `commands/` exports. The file is named after its command. */
interface CommandModule {
  register(program: Command): void;
}

const program = new Command("tutti")
  .description("GPU gangs, queues and provable history on Kubernetes")
  .version(manifest.version)
  .option("-n, --namespace <name>", "the namespace (default: the kubeconfig context's)")
  .option("--context <name>", "the kubeconfig context")
  .option("--kubeconfig <file>", "the kubeconfig (default: $KUBECONFIG or ~/.kube/config)")
  .configureHelp({ showGlobalOptions: true });

const extension = extname(import.meta.filename);
const words = readdirSync(new URL("commands", import.meta.url))
  .map((file) => /^([a-z]+)\.[jt]s$/.exec(file)?.[1])
  .filter((word) => word !== undefined);
// Loading only the command asked for keeps start-up quick. Help and completion need them all.
const asked = words.filter((word) => word === process.argv[2] && word !== "completion");
for (const word of asked.length > 0 ? asked : words) {
  const command: CommandModule = await import(`./commands/${word}${extension}`);
  command.register(program);
}

// As in `tutti job ls | head`.
process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));

try {
  await program.parseAsync();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exitCode = 1;
}
