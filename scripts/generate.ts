// Runs every module in generators/. Each exports `generate()`, which returns the text of its files by path.
import { existsSync, globSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { parseArgs } from "node:util";

interface Generator {
  generate(): Promise<Record<string, string>>;
}

const { values } = parseArgs({ options: { check: { type: "boolean" } } });

for (const file of globSync(`${import.meta.dirname}/generators/*.ts`).sort()) {
  const generator: Generator = await import(file);
  for (const [path, text] of Object.entries(await generator.generate())) {
    if (existsSync(path) && readFileSync(path, "utf8") === text) continue;
    if (values.check) {
      console.error(`${path} is stale: run \`npm run generate\``);
      process.exitCode = 1;
      continue;
    }
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
    console.log(`wrote ${path}`);
  }
}
