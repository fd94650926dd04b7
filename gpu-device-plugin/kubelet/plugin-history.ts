import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import * as z from "zod";
import { messageOf } from "../../core/lib/errors.ts";
import { writeState } from "../state-file.ts";

const factsSchema = z.object({
  /** The kubelet may have heard from the agent's plugin since it last heard from any other. */
  hasServed: z.boolean(),
  /** What else offered the GPUs, until the agent takes over. */
  rival: z.string().optional(),
});
type Facts = z.infer<typeof factsSchema>;

/** Who has offered this node's GPUs. It outlives a reboot, after which the agent is often up before its rival. */
export class PluginHistory {
  facts: Facts;
  readonly #path: string;
  readonly #log: Logger;

  /** An agent that has run here and left no such file is of a release that served by default. */
  constructor(directory: string, hasRunHere: boolean, log: Logger) {
    this.#path = join(directory, "device-plugin.json");
    this.#log = log;
    try {
      this.facts = factsSchema.parse(JSON.parse(readFileSync(this.#path, "utf8")));
    } catch {
      this.facts = { hasServed: hasRunHere };
      this.#save();
    }
  }

  note(news: Partial<Facts>): void {
    const { hasServed, rival } = this.facts;
    this.facts = { ...this.facts, ...news };
    if (this.facts.hasServed !== hasServed || this.facts.rival !== rival) this.#save();
  }

  #save(): void {
    try {
      writeState(this.#path, this.facts);
    } catch (error) {
      this.#log.error(`Who offers the GPUs will not outlive this process: ${messageOf(error)}`);
    }
  }
}
