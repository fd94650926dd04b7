import { registerHooks } from "node:module";
import { resolve } from "node:path";
import { setImmediate } from "node:timers/promises";
import { run } from "uvu/run";

const guard = import.meta.resolve("./uvu-guard.ts");
registerHooks({
  resolve: (specifier, context, next) =>
    next(specifier === "uvu" && context.parentURL?.endsWith(".test.ts") ? guard : specifier, context),
});

await run(
  process.argv.slice(2).map((name) => ({ name, file: resolve(name) })),
  { bail: false },
);
// Lets a rejection that nobody awaited fail the run.
await setImmediate();
// Servers that a test file left running end with this process.
process.stdout.write("", () => process.exit());
