import type { Command } from "commander";
import { programFor } from "../../client/cli/program.ts";

const INTRODUCTION = `# CLI reference

Written by \`npm run generate\` from the commands themselves. [The CLI](../jobs/cli.md) has the flags that all of them take.`;

export async function generate(): Promise<Record<string, string>> {
  const program = await programFor([]);
  return { "docs/reference/cli.md": `${[INTRODUCTION, ...leavesOf(program).map(sectionOf)].join("\n\n")}\n` };
}

function leavesOf(command: Command): Command[] {
  return command.commands.length === 0
    ? [command]
    : command
        .createHelp()
        .visibleCommands(command)
        .filter((child) => child.parent)
        .flatMap(leavesOf);
}

function sectionOf(command: Command): string {
  const nameOf = (one: Command): string => (one.parent ? `${nameOf(one.parent)} ${one.name()}` : one.name());
  command.helpOption(false).configureHelp({ helpWidth: 110 });
  return `## ${nameOf(command)}\n\n\`\`\`text\n${command.helpInformation().trimEnd()}\n\`\`\``;
}
