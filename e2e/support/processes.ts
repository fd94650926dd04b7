import { run } from "../../sandbox/process/run.ts";

/** The command lines of living processes that mention `text`, such as a sandbox's folder. */
export async function processesMentioning(text: string): Promise<string[]> {
  const lines = (await run("ps", ["-A", "-ww", "-o", "args="])).split("\n");
  return lines.filter((line) => line.includes(text));
}
