import type { z } from "zod";
import * as api from "../../core/ucxl/api.ts";
import type { Connection } from "./connection.ts";
import type { Request } from "./transport.ts";

export interface PutOptions {
  /** Default: `text/plain` for a string, else `application/octet-stream`. */
  contentType?: string | undefined;
  author?: string | undefined;
  /** Keys are kept in lower case. */
  metadata?: Record<string, string> | undefined;
}

export interface Fetched extends api.Description {
  /** What the address resolved to. */
  address: string;
  data: Buffer;
  /** With `inherit`: the versions that were merged, the nearest first. */
  sources?: string[] | undefined;
}

/** Versioned content, by UCXL address. */
export class Contents {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Stores the next version. */
  put(
    address: string,
    data: string | Uint8Array,
    { contentType, author, metadata = {} }: PutOptions = {},
  ): Promise<api.PutReply> {
    const labels = [
      ...(author ? [["x-author", author]] : []),
      ...Object.entries(metadata).map(([key, value]) => [`x-meta-${key}`, value]),
    ];
    for (const [name = "", value = ""] of labels) {
      if (!/^[\w.-]+$/.test(name) || /\p{Cc}/u.test(value)) {
        throw new Error(
          `${JSON.stringify(name)} cannot be a header: use letters, digits and dashes in keys, and one line in values`,
        );
      }
    }
    const headers = {
      ...Object.fromEntries(
        labels.map(([name, value = ""]) => [name, Buffer.from(value).toString("latin1")]),
      ),
      "content-type":
        contentType ?? (typeof data === "string" ? "text/plain; charset=utf-8" : "application/octet-stream"),
    };
    const body = typeof data === "string" ? Buffer.from(data) : data;
    return this.#call(api.putReply, { method: "PUT", path: "put", query: { address }, headers, body });
  }

  /** With `inherit`, JSON is merged with that of so many parent paths. */
  async get(address: string, { inherit }: { inherit?: number | undefined } = {}): Promise<Fetched> {
    const reply = await this.#call(api.getReply, {
      method: "GET",
      path: "get",
      query: { address, inherit },
    });
    return {
      ...reply.content,
      address: reply.address.raw,
      data: Buffer.from(reply.content.data, "base64"),
      sources: reply.sources,
    };
  }

  discover(pattern: string): Promise<api.DiscoverReply> {
    return this.#call(api.discoverReply, { method: "GET", path: "discover", query: { pattern } });
  }

  /** Removes every version. */
  async delete(address: string): Promise<void> {
    await this.#call(api.deleteReply, { method: "DELETE", path: "delete", query: { address } });
  }

  async #call<Data extends z.ZodType>(data: Data, request: Request): Promise<z.infer<Data>> {
    const { transport, namespace } = this.#connection;
    const headers = { ...request.headers, "x-tutti-namespace": namespace };
    return (
      await transport.json(api.enveloped(data), {
        ...request,
        path: `${api.UCXI}/${request.path}`,
        headers,
      })
    ).response.data;
  }
}
