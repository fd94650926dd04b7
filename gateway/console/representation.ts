import { hash } from "node:crypto";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { Content } from "../http/replies.ts";
import type { Call } from "../http/route.ts";

const WORTH_COMPRESSING_BYTES = 2048;
const compress = promisify(gzip);

/** A body that is sent only to those who lack it, and compressed to those who can take that. */
export class Representation {
  readonly #body: string | Uint8Array;
  readonly #type: string;
  readonly #tag: string;
  #compressed: Promise<Uint8Array> | undefined;

  constructor(body: string | Uint8Array, type: string) {
    this.#body = body;
    this.#type = type;
    this.#tag = `W/"${hash("sha256", body, "base64url")}"`;
  }

  async replyTo(call: Pick<Call, "headers">, more: Record<string, string> = {}): Promise<Content> {
    const headers = { ...more, etag: this.#tag, vary: "Accept-Encoding, Origin" };
    if (call.headers["if-none-match"] === this.#tag)
      return new Content("", this.#type, { status: 304, headers });
    if (this.#body.length < WORTH_COMPRESSING_BYTES || !call.headers["accept-encoding"]?.includes("gzip"))
      return new Content(this.#body, this.#type, { headers });
    this.#compressed ??= compress(this.#body);
    return new Content(await this.#compressed, this.#type, {
      headers: { ...headers, "content-encoding": "gzip" },
    });
  }
}
