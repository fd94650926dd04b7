import { describeFailure } from "./failure.ts";
import { programFor } from "./program.ts";

// As in `tutti job ls | head`.
process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));

try {
  await (await programFor(process.argv.slice(2))).parseAsync();
} catch (error) {
  console.error(`error: ${describeFailure(error)}`);
  process.exitCode = 1;
}
