import { pause } from "../../backends/clock/pause.ts";
import { formatDuration } from "../../core/lib/duration.ts";
import { messageOf } from "../../core/lib/errors.ts";

/** Asks each question until it has no complaint. Returns the complaints that outlast the deadline, by `performance.now()`. */
export async function settle(
  questions: (() => Promise<string[]>)[],
  since: number,
  withinMs: number,
): Promise<string[]> {
  async function ask(question: (typeof questions)[number]): Promise<string[]> {
    for (;;) {
      const complaints = await question().catch((error) => [messageOf(error)]);
      const late = performance.now() - since > withinMs;
      if (late) return complaints.length > 0 ? complaints : ["it settled only later"];
      if (complaints.length === 0) return [];
      await pause(Math.min(250, withinMs));
    }
  }
  const complaints = (await Promise.all(questions.map(ask))).flat();
  return complaints.map((complaint) => `${formatDuration(withinMs)} after the last fault, ${complaint}`);
}
