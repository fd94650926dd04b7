// The process in which uvu.ts runs test files.
import { registerHooks } from "node:module";
import { resolve } from "node:path";
import { setImmediate } from "node:timers/promises";
import { run } from "uvu/run";
import { Unavailable } from "../../sandbox/tools/unavailable.ts";
import { reportSkip } from "./uvu-skips.ts";

const guard = import.meta.resolve("./uvu-guard.ts");
const isTestCode = (url = ""): boolean => url !== guard && url.endsWith(".ts");
registerHooks({
  resolve: (specifier, context, next) =>
    next(specifier === "uvu" && isTestCode(context.parentURL) ? guard : specifier, context),
});

const files = process.argv.slice(2).map((name) => ({ name, file: resolve(name) }));
try {
  await run(files, { bail: false });
  const { unqueued } = await import("./uvu-guard.ts");
  if (unqueued.size > 0) throw new Error("Some tests never ran: their file must end with test.run()");
} catch (error) {
  // A file may find at its top that it lacks something. That must not hide the files that are loaded with it.
  if (!(error instanceof Unavailable) || files.length > 1) throw error;
  reportSkip({ reason: error.message });
}
// Lets a rejection that nobody awaited fail the run.
await setImmediate();
// Servers that a test file left running end with this process.
process.stdout.write("", () => process.exit());
