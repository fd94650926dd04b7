// Loaded ahead of one of the package's programs, it makes that print its commands in place of running one.
import { Command } from "commander";
import { surfaceOfCommand } from "./commands.ts";

Command.prototype.parseAsync = async function (this: Command): Promise<Command> {
  await new Promise((written) => process.stdout.write(JSON.stringify(surfaceOfCommand(this)), written));
  return this;
};
