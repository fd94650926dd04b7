import { run } from "../../sandbox/process/run.ts";
import { findProgram } from "../../sandbox/tools/system.ts";

/** The command lines of living processes that mention `text`, such as a sandbox's folder. */
export async function processesMentioning(text: string): Promise<string[]> {
  const lines = (await run(await findProgram("ps"), ["-A", "-ww", "-o", "args="])).split("\n");
  return lines.filter((line) => line.includes(text));
}
