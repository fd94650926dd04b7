import type { Command } from "commander";
import { describe, examine } from "../doctor/examine.ts";
import { type GlobalOptions, withKube } from "../kube.ts";
import { type OutputOptions, outputOption, print } from "../output.ts";

export function register(program: Command): void {
  program
    .command("doctor")
    .description("check an installation and say how to fix it; exits with 1 when there is a problem")
    .addOption(outputOption())
    .action(async (options: OutputOptions, command: Command) => {
      const { namespace } = command.optsWithGlobals<GlobalOptions>();
      const report = await withKube(command, (kube) => examine(kube, namespace));
      print(report, options, () => describe(report));
      if (report.findings.some(({ level }) => level === "problem")) process.exitCode = 1;
    });
}
