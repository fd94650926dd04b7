import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

/** Writes JSON so that a crash leaves either the old file or the new one. */
export function writeState(path: string, state: object): void {
  const partial = `${path}.partial`;
  mkdirSync(dirname(partial), { recursive: true });
  writeFileSync(partial, JSON.stringify(state), { flush: true });
  renameSync(partial, path);
}
