import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, rename, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { afterExit } from "../process/reaper.ts";

/** A path in the cache that all checkouts and sandboxes of this user share. */
export function cachePath(...parts: string[]): string {
  const { TUTTI_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(TUTTI_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "tutti"), ...parts);
}

/**
 * Returns `path`, after having `make` write it if it is missing. The file appears whole or not at all, so two processes
 * may make it at once. `make` may use the folder of the file that it is given as scratch space.
 */
export async function cached(path: string, make: (file: string) => Promise<void>): Promise<string> {
  if (existsSync(path)) return path;
  const scratch = join(dirname(path), `.partial-${randomUUID()}`);
  await mkdir(scratch, { recursive: true });
  const release = afterExit("rm", "-rf", scratch);
  try {
    const file = join(scratch, basename(path));
    await make(file);
    await rename(file, path);
    return path;
  } finally {
    await rm(scratch, { recursive: true, force: true });
    release();
  }
}
