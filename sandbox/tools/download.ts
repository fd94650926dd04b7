import { createHash } from "node:crypto";
import { createWriteStream } from "node:fs";
import { chmod, rename } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { EnvHttpProxyAgent, fetch, type Response } from "undici";
import { messageOf } from "../../core/lib/errors.ts";
import { run } from "../process/run.ts";
import type { Release } from "./releases.ts";

const DEADLINE_MS = 30 * 60_000;
const PROGRESS_INTERVAL_MS = 5000;

/** Downloads a program to `output`, whose folder is scratch space, if it matches its published checksum. */
export async function download({ url, checksumUrl, member }: Release, output: string): Promise<void> {
  const published = publishedChecksum(await (await get(checksumUrl)).text(), basename(url));
  if (!published) throw new Error(`${checksumUrl} has no SHA-256 checksum for ${basename(url)}`);
  const file = `${output}.download`;
  const actual = await save(url, file);
  if (actual !== published) {
    throw new Error(`${url} has the checksum ${actual}, but ${published} is published. It was not kept.`);
  }
  if (member) await run("tar", ["-xzf", file, "--no-same-owner", "-C", dirname(output), member]);
  await rename(member ? join(dirname(output), member) : file, output);
  await chmod(output, 0o755);
}

/** From a list as `sha256sum` prints it, or from a file that holds one checksum alone. */
function publishedChecksum(text: string, name: string): string | undefined {
  const entries = [...text.matchAll(/^([0-9a-f]{64})(?:[ *]+(\S+))?\s*$/gim)];
  return entries.find(([, , file = name]) => basename(file) === name)?.[1]?.toLowerCase();
}

/** Returns the SHA-256 of what it saved. */
async function save(url: string, file: string): Promise<string> {
  const { body } = await get(url);
  const hash = createHash("sha256");
  const output = createWriteStream(file);
  const report = (): void =>
    console.error(`  ${basename(url)}: ${Math.round(output.bytesWritten / 2 ** 20)} MiB`);
  const progress = setInterval(report, PROGRESS_INTERVAL_MS);
  async function* hashed(): AsyncGenerator<Uint8Array> {
    for await (const chunk of body ?? []) {
      hash.update(chunk);
      yield chunk;
    }
  }
  try {
    await pipeline(hashed, output);
    return hash.digest("hex");
  } catch (error) {
    throw failure(url, error);
  } finally {
    clearInterval(progress);
  }
}

async function get(url: string): Promise<Response> {
  const options = { dispatcher: new EnvHttpProxyAgent(), signal: AbortSignal.timeout(DEADLINE_MS) };
  const response = await fetch(url, options).catch((error) => Promise.reject(failure(url, error)));
  if (response.ok) return response;
  await response.body?.cancel();
  throw failure(url, `HTTP ${response.status}`);
}

function failure(url: string, error: unknown): Error {
  const cause = error instanceof Error ? (error.cause ?? error) : error;
  return new Error(`Could not download ${url}: ${messageOf(cause)}`);
}
