import type { IncomingMessage } from "node:http";
import { TLSSocket } from "node:tls";
import { z } from "zod";
import { headerText } from "../headers.ts";
import type { Caller } from "../route.ts";

/** Where the API server publishes how it proves itself to an aggregated API. */
export const FRONT_PROXY_CONFIG_MAP = {
  namespace: "kube-system",
  name: "extension-apiserver-authentication",
};

const names = z
  .string()
  .default("[]")
  .transform((text) => z.array(z.string()).nullable().parse(JSON.parse(text)) ?? []);
const headerNames = names.transform((list) => list.map((name) => name.toLowerCase()));

const published = z.object({
  "requestheader-client-ca-file": z.string(),
  "requestheader-allowed-names": names,
  "requestheader-username-headers": headerNames,
  "requestheader-uid-headers": headerNames,
  "requestheader-group-headers": headerNames,
  "requestheader-extra-headers-prefix": headerNames,
});

/** The API server, when it passes on a call for a user whom it has authenticated. */
export class FrontProxy {
  readonly #config: z.infer<typeof published>;
  readonly #trusted = new WeakMap<object, boolean>();

  constructor(configMapData: Record<string, string>) {
    this.#config = published.parse(configMapData);
  }

  /** The only CA that the gateway's TLS may accept client certificates from. */
  get ca(): string {
    return this.#config["requestheader-client-ca-file"];
  }

  /** Undefined unless the connection is the front proxy's. */
  callerOf(request: IncomingMessage): Caller | undefined {
    if (!this.#isProxy(request.socket)) return undefined;
    const config = this.#config;
    // `headers` would join repeated groups with commas, which a group's name may itself hold.
    const headers = request.headersDistinct;
    const values = (keys: string[]): string[] => keys.flatMap((key) => headers[key] ?? []);
    const [username] = values(config["requestheader-username-headers"]);
    if (!username) return undefined;
    const extra = config["requestheader-extra-headers-prefix"].flatMap((prefix) =>
      Object.keys(headers)
        .filter((key) => key.startsWith(prefix))
        .sort()
        .map((key) => [decodeURIComponent(key.slice(prefix.length)), values([key]).map(headerText)]),
    );
    return {
      via: "apiserver",
      username: headerText(username),
      uid: values(config["requestheader-uid-headers"])[0],
      groups: values(config["requestheader-group-headers"]).map(headerText),
      extra: Object.fromEntries(extra),
    };
  }

  #isProxy(socket: object): boolean {
    if (!(socket instanceof TLSSocket) || !socket.authorized) return false;
    let trusted = this.#trusted.get(socket);
    if (trusted === undefined) {
      // A resumed TLS 1.3 session can be `authorized` with no certificate at all.
      const { subject } = socket.getPeerCertificate();
      const allowed = this.#config["requestheader-allowed-names"];
      trusted =
        subject !== undefined && (allowed.length === 0 || allowed.some((name) => name === subject.CN));
      this.#trusted.set(socket, trusted);
    }
    return trusted;
  }
}
