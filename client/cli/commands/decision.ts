import type { Command } from "commander";
import { registerQuestions } from "../decision/ask.ts";
import { registerAuthoring } from "../decision/author.ts";
import { registerImport } from "../decision/import.ts";
import { registerSealing } from "../decision/seal.ts";

export function register(program: Command): void {
  const decision = program
    .command("decision")
    .description("record decisions, and ask why and whether it was tried");
  registerQuestions(decision);
  registerAuthoring(decision);
  registerSealing(decision);
  registerImport(decision);
}
