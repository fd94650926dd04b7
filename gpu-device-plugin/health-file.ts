import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { type Health, healthSchema, NO_GPUS } from "../core/gpu/health.ts";
import { messageOf } from "../core/lib/errors.ts";
import { writeState } from "./state-file.ts";

const VERSION = 1;
const fileSchema = z.object({ version: z.literal(VERSION), bootId: z.string(), health: healthSchema });

/** Keeps GPU health across restarts of the agent, but not across a reboot. */
export class HealthFile {
  readonly #path: string;
  readonly #bootId: string;
  #savedGist: string | undefined;

  constructor(directory: string, bootId: string) {
    this.#path = join(directory, "gpu-health.json");
    this.#bootId = bootId;
  }

  get exists(): boolean {
    return existsSync(this.#path);
  }

  /** Throws for a file that it cannot understand, rather than offer a GPU that the file may call faulty. */
  load(): Health {
    try {
      const json: unknown = JSON.parse(readFileSync(this.#path, "utf8"));
      const { version, bootId } = z.object({ version: z.int(), bootId: z.string() }).parse(json);
      if (bootId !== this.#bootId) return NO_GPUS;
      if (version > VERSION) throw new Error(`its format, ${version}, is that of a newer agent`);
      return fileSchema.parse(json).health;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return NO_GPUS;
      const cause = error instanceof z.ZodError ? "it is malformed" : messageOf(error);
      throw new Error(`Cannot read ${this.#path}: ${cause}. Delete it to forget this node's GPU faults.`);
    }
  }

  /** The energy meter moves with every survey, and is worth a write only while a fault waits for a reset. */
  save(health: Health): void {
    const hasLatched = Object.keys(health.latched).length > 0;
    const gist = JSON.stringify(health, (key, value) =>
      key === "energyJoules" && !hasLatched ? undefined : value,
    );
    if (gist === this.#savedGist) return;
    writeState(this.#path, { version: VERSION, bootId: this.#bootId, health });
    this.#savedGist = gist;
  }
}
