import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterExit } from "../../sandbox/process/reaper.ts";

/** A new folder that is removed when this process ends, unless TUTTI_E2E_KEEP is set. */
export function scratchDir(): string {
  const dir = mkdtempSync(join(tmpdir(), "tutti-"));
  if (process.env.TUTTI_E2E_KEEP) console.error(`Keeping ${dir}`);
  else afterExit("rm", "-rf", dir);
  return dir;
}
