import { resolve } from "node:path";
import { run } from "uvu/run";

await run(
  process.argv.slice(2).map((name) => ({ name, file: resolve(name) })),
  { bail: false },
);
// Servers that a test file left running end with this process.
process.stdout.write("", () => process.exit());
