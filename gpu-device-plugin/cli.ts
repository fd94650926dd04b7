import { Command, Option } from "commander";
import { messageOf } from "../core/lib/errors.ts";
import { configSchema, flagOf, parseConfig, variableOf } from "./config.ts";

const program = new Command("tutti-agent")
  .description("Tutti's node agent: GPUs, NVLink domains and Weka filesystems.")
  .configureHelp({ showGlobalOptions: true });

for (const [key, schema] of Object.entries(configSchema.shape)) {
  const option = new Option(`${flagOf(key)} <value>`, schema.description).env(variableOf(key));
  program.addOption(option.default(schema.meta()?.fallback || undefined));
}

program
  .command("run", { isDefault: true })
  .description("offer this node's GPUs to the kubelet, watch their health and describe the Node")
  .action(async () => {
    const { runAgent } = await import("./agent.ts");
    await runAgent(parseConfig(program.opts()));
  });

program
  .command("inspect")
  .description("print this node's labels, GPUs and filesystems as JSON; needs no cluster and changes nothing")
  .action(async () => {
    const { inspect } = await import("./inspect.ts");
    await inspect(parseConfig(program.opts()));
  });

try {
  await program.parseAsync();
} catch (error) {
  console.error(`tutti-agent: ${messageOf(error)}`);
  process.exitCode = 1;
}
// A child that is stuck in the kernel must not keep this process alive.
process.stdout.write("", () => process.exit());
