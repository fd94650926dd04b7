import { readdir, readFile } from "node:fs/promises";
import { extname, join } from "node:path";
import { GatewayError } from "../http/errors.ts";
import type { Content } from "../http/replies.ts";
import type { Call } from "../http/route.ts";
import { Representation } from "./representation.ts";
import type { ConsoleSettings } from "./settings.ts";

const TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** The console's static files, loaded when they are first asked for. */
export class Page {
  readonly #headers: Record<string, string>;
  #files: Promise<Map<string, Representation>> | undefined;

  constructor({ collectorUrl }: ConsoleSettings) {
    const policy = [
      "default-src 'none'",
      "script-src 'self'",
      "style-src 'self'",
      "img-src 'self'",
      `connect-src 'self'${collectorUrl ? ` ${new URL(collectorUrl).origin}` : ""}`,
      "base-uri 'none'",
      "form-action 'none'",
      "frame-ancestors 'none'",
      // With no policy allowed, the browser itself refuses to turn any text into markup.
      "require-trusted-types-for 'script'",
      "trusted-types 'none'",
    ];
    this.#headers = {
      "content-security-policy": policy.join("; "),
      "cross-origin-opener-policy": "same-origin",
      "referrer-policy": "no-referrer",
      "cache-control": "no-cache",
    };
  }

  async serve(call: Call, name: string): Promise<Content> {
    this.#files ??= load().catch((error: unknown) => {
      this.#files = undefined;
      throw error;
    });
    const file = (await this.#files).get(name);
    if (!file) throw new GatewayError(404, "the console has no such file");
    return file.replyTo(call, this.#headers);
  }
}

async function load(): Promise<Map<string, Representation>> {
  const files = import.meta.filename.endsWith(".ts") ? await compile() : await readCompiled();
  return new Map(
    [...files].map(([name, bytes]) => [
      name,
      new Representation(bytes, TYPES[extname(name)] ?? "text/plain"),
    ]),
  );
}

async function compile(): Promise<Map<string, Uint8Array>> {
  // By a computed address, which keeps esbuild out of a release.
  const { buildPage }: { buildPage(): Promise<{ files: Map<string, Uint8Array> }> } = await import(
    new URL("build.ts", import.meta.url).href
  );
  return (await buildPage()).files;
}

async function readCompiled(): Promise<Map<string, Uint8Array>> {
  const dir = join(import.meta.dirname, "page");
  const read = async (name: string): Promise<[string, Uint8Array]> => [name, await readFile(join(dir, name))];
  return new Map(await Promise.all((await readdir(dir)).map(read)));
}
