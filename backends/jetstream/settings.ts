import { readFile } from "node:fs/promises";
import { type ConnectionOptions, credsAuthenticator } from "@nats-io/transport-node";
import { z } from "zod";
import { ANY_ANCHOR } from "../net/tls.ts";

const path = z.string().min(1).optional();

/** The `nats` section of the operator's configuration. */
export const natsSettings = z
  .strictObject({
    servers: z.array(z.url({ protocol: /^(nats|tls)$/ })).min(1),
    user: z.string().min(1).optional(),
    passwordFile: path,
    tokenFile: path,
    credsFile: path,
    tls: z.strictObject({ caFile: path, certFile: path, keyFile: path }).optional(),
  })
  .refine(({ user, passwordFile }) => !user === !passwordFile, "user and passwordFile go together")
  .refine(
    ({ user, tokenFile, credsFile }) => [user, tokenFile, credsFile].filter(Boolean).length <= 1,
    "give one of user, tokenFile and credsFile",
  )
  .refine(({ tls }) => !tls?.certFile === !tls?.keyFile, "tls.certFile and tls.keyFile go together")
  .refine(({ servers }) => !servers.some((url) => url.includes("@")), "credentials go in files, not in URLs");

export type NatsSettings = z.infer<typeof natsSettings>;

/** Reads the files, so call it for each connection: a rotated Secret then needs no restart. */
export async function connectionOptions(settings: NatsSettings): Promise<ConnectionOptions> {
  const { servers, user, passwordFile, tokenFile, credsFile, tls } = settings;
  const text = async (file: string): Promise<string> => (await readFile(file, "utf8")).trim();
  return {
    servers,
    ...(user && passwordFile && { user, pass: await text(passwordFile) }),
    ...(tokenFile && { token: await text(tokenFile) }),
    ...(credsFile && { authenticator: credsAuthenticator(await readFile(credsFile)) }),
    // The client ignores a URL's scheme, and would fall back to plain text.
    ...((tls || servers.some((url) => url.startsWith("tls:"))) && { tls: { ...tls, ...ANY_ANCHOR } }),
  };
}
