import type { Command } from "commander";
import { OPERATOR_ACCOUNT } from "../../../sandbox/tutti/manifests.ts";
import { describe, examine } from "../doctor/examine.ts";
import type { Report } from "../doctor/finding.ts";
import { advise, describePreflight } from "../doctor/preflight/preflight.ts";
import { survey } from "../doctor/preflight/survey.ts";
import { type GlobalOptions, withKube } from "../kube.ts";
import { type OutputOptions, outputOption, print } from "../output.ts";

export function register(program: Command): void {
  program
    .command("doctor")
    .description("check an installation and say how to fix it; exits with 1 when there is a problem")
    .option("--preflight", "before an install: say what the cluster has, and which Helm values suit it")
    .addOption(outputOption())
    .action(async (options: OutputOptions & { preflight?: boolean }, command: Command) => {
      const { namespace } = command.optsWithGlobals<GlobalOptions>();
      const show = <T extends Report>(report: T, inWords: (report: T) => string): void => {
        print(report, options, () => inWords(report));
        if (report.findings.some(({ level }) => level === "problem")) process.exitCode = 1;
      };
      await withKube(command, async (kube) =>
        options.preflight
          ? show(advise(await survey(kube, namespace ?? OPERATOR_ACCOUNT.namespace)), describePreflight)
          : show(await examine(kube, namespace), describe),
      );
    });
}
