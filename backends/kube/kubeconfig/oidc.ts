// The one `auth-provider` that kubectl still has.
import { readFile, writeFile } from "node:fs/promises";
import { Agent, type Dispatcher, ProxyAgent, request } from "undici";
import { isMap, isSeq } from "yaml";
import { z } from "zod";
import { messageOf } from "../../../core/lib/errors.ts";
import { ANY_ANCHOR } from "../../net/tls.ts";
import { proxyFor } from "../proxy.ts";
import { readDocument, type UserEntry } from "./files.ts";

type Config = Record<string, string | undefined>;

const DEADLINE_MS = 15_000;
const MARGIN_MS = 10_000;
const MAX_REPLY_BYTES = 2 ** 20;

const discovery = z.object({ token_endpoint: z.url() });
const grant = z.object({ id_token: z.string(), refresh_token: z.string().optional() });

/** Gives the `id-token`, which it first renews if it has expired. */
export function oidcProvider(user: UserEntry): () => Promise<string | undefined> {
  const { name, config = {} } = user["auth-provider"] ?? {};
  let renewing: Promise<void> | undefined;
  const renew = async (): Promise<void> => {
    // kubectl may have renewed it meanwhile, and spent the refresh token that we know.
    const stored = await storedConfig(user);
    Object.assign(config, stored.config);
    if (isFresh(config["id-token"])) return;
    const { id_token, refresh_token = config["refresh-token"] } = await refresh(config);
    const tokens = { "id-token": id_token, "refresh-token": refresh_token };
    Object.assign(config, tokens);
    await (await storedConfig(user)).save(tokens);
  };
  return async () => {
    if (name !== "oidc")
      throw new Error(`kubectl has dropped the auth-provider "${name}": use your cloud's credential plugin`);
    if (isFresh(config["id-token"])) return config["id-token"];
    renewing ??= renew().finally(() => {
      renewing = undefined;
    });
    await renewing.catch((error: unknown) => {
      throw new Error(
        `cannot renew the id-token of the kubeconfig's user "${user.name}": ${messageOf(error)}`,
      );
    });
    return config["id-token"];
  };
}

function isFresh(token = ""): boolean {
  try {
    const claims = JSON.parse(Buffer.from(token.split(".")[1] ?? "", "base64url").toString());
    return z.object({ exp: z.number() }).parse(claims).exp * 1000 > Date.now() + MARGIN_MS;
  } catch {
    return false;
  }
}

/** Many issuers take a refresh token once, so its successor must be where kubectl will find it. */
async function storedConfig(
  user: UserEntry,
): Promise<{ config: unknown; save(tokens: Config): Promise<void> }> {
  const document = await readDocument(user.file);
  const users = document?.get("users");
  const entry = isSeq(users) && users.items.find((item) => isMap(item) && item.get("name") === user.name);
  const config = isMap(entry) && entry.getIn(["user", "auth-provider", "config"]);
  if (!isMap(config)) throw new Error(`${user.file} has no config for it`);
  return {
    config: config.toJSON(),
    async save(tokens): Promise<void> {
      for (const [key, value] of Object.entries(tokens)) config.set(key, value);
      await writeFile(user.file, String(document));
    },
  };
}

async function refresh(config: Config): Promise<z.infer<typeof grant>> {
  const {
    "idp-issuer-url": issuer,
    "client-id": id,
    "client-secret": secret,
    "refresh-token": token,
  } = config;
  if (!issuer || !id || !token) throw new Error("it lacks a refresh-token, client-id or idp-issuer-url");
  const wellKnown = `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`;
  const url = discovery.parse(await call(config, wellKnown, { method: "GET" })).token_endpoint;
  const post = (form: object, headers?: object): Promise<unknown> =>
    call(config, url, {
      method: "POST",
      headers: { "content-type": "application/x-www-form-urlencoded", ...headers },
      body: new URLSearchParams({ grant_type: "refresh_token", refresh_token: token, ...form }).toString(),
    });
  const basic = btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret ?? "")}`);
  // Issuers differ in where they want the client's name.
  const reply = await post({}, { authorization: `Basic ${basic}` }).catch(() =>
    post({ client_id: id, ...(secret && { client_secret: secret }) }),
  );
  return grant.parse(reply);
}

async function call(
  { "idp-certificate-authority": caFile, "idp-certificate-authority-data": caData }: Config,
  url: string,
  options: Pick<Dispatcher.RequestOptions, "method" | "headers" | "body">,
): Promise<unknown> {
  const tls = {
    ...ANY_ANCHOR,
    ca: caData ? Buffer.from(caData, "base64") : caFile && (await readFile(caFile)),
  };
  const uri = proxyFor(url);
  const limit = { maxResponseSize: MAX_REPLY_BYTES };
  const dispatcher = uri
    ? new ProxyAgent({ ...limit, uri, requestTls: tls })
    : new Agent({ ...limit, connect: tls });
  try {
    const reply = await request(url, { ...options, dispatcher, signal: AbortSignal.timeout(DEADLINE_MS) });
    if (reply.statusCode === 200) return await reply.body.json();
    await reply.body.dump();
    throw new Error(`${url} answered ${reply.statusCode}; log in again`);
  } finally {
    await dispatcher.destroy();
  }
}
