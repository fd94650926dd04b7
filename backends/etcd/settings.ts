import { readFile } from "node:fs/promises";
import { z } from "zod";
import { Etcd } from "./client.ts";

const path = z.string().min(1).optional();

/** The `etcd` section of the operator's configuration. */
export const etcdSettings = z
  .strictObject({
    urls: z.array(z.url({ protocol: /^https?$/ })).min(1),
    user: z.string().min(1).optional(),
    passwordFile: path,
    enableAuthentication: z.boolean().optional(),
    tls: z.strictObject({ caFile: path, certFile: path, keyFile: path }).optional(),
  })
  .refine(({ user, passwordFile }) => !user === !passwordFile, "user and passwordFile go together")
  .refine(({ tls }) => !tls?.certFile === !tls?.keyFile, "tls.certFile and tls.keyFile go together")
  .refine(({ enableAuthentication, user }) => !enableAuthentication || user === "root", {
    message: "enableAuthentication needs the user root",
  })
  .refine(({ urls, tls }) => !tls || urls.every((url) => url.startsWith("https:")), "tls needs https URLs")
  .refine(({ urls }) => !urls.some((url) => url.includes("@")), "credentials go in user and passwordFile");

export type EtcdSettings = z.infer<typeof etcdSettings>;

/** Returns at once. Files are read on first use, so neither they nor etcd can hold up a start. */
export function connectEtcd({ urls, user, passwordFile, enableAuthentication, tls }: EtcdSettings): Etcd {
  return new Etcd({
    urls,
    enableAuthentication,
    credentials: async () => ({
      username: user,
      password: await contentOf(passwordFile),
      ca: await contentOf(tls?.caFile),
      cert: await contentOf(tls?.certFile),
      key: await contentOf(tls?.keyFile),
    }),
  });
}

async function contentOf(file: string | undefined): Promise<string | undefined> {
  return file && (await readFile(file, "utf8")).trim();
}
