import { randomBytes } from "node:crypto";
import { rename, writeFile } from "node:fs/promises";
import { z } from "zod";
import { unless } from "../../backends/kube/errors.ts";
import { pause } from "../../backends/pause.ts";
import { messageOf } from "../../core/errors.ts";
import { secrets } from "../../crds/kubernetes/builtin.ts";
import type { Context, Feature } from "../feature.ts";

/** The `passwords` section: Secrets to make once, each with the file that is to hold a copy of its key `password`. */
export const passwordsSettings = z
  .array(z.strictObject({ secret: z.string().min(1), file: z.string().min(1) }))
  .default([]);

type Password = z.infer<typeof passwordsSettings>[number];
type Needs = Pick<Context, "kube" | "namespace" | "log" | "signal">;

const RECHECK_MS = 30_000;
const RETRY_MS = 2000;

/**
 * Makes the passwords of the chart's NATS and etcd. A pod cannot mount a Secret that it has yet to make, so each is
 * copied to a file instead. The Secrets have no owner, and so outlive an uninstall, as the data does.
 */
export async function startPasswords(context: Needs, passwords: Password[]): Promise<Feature> {
  for (const password of passwords) {
    const refresh = refresher(context, password);
    void repeat(refresh, await refresh(), context.signal);
  }
  return {};
}

async function repeat(
  refresh: () => Promise<number>,
  firstWaitMs: number,
  signal: AbortSignal,
): Promise<void> {
  await pause(firstWaitMs, signal);
  while (!signal.aborted) await pause(await refresh(), signal);
}

/** The function returned never throws, and says how long to wait before calling it again. */
function refresher(context: Needs, { secret, file }: Password): () => Promise<number> {
  let known: string | undefined;
  return async () => {
    try {
      // A Secret that was deleted gets its old password back, since the server still expects that one.
      const password = await readOrCreate(context, secret, known ?? randomBytes(32).toString("hex"));
      if (password !== known) {
        await writeFile(`${file}.new`, password, { mode: 0o600 });
        await rename(`${file}.new`, file);
        known = password;
      }
      return RECHECK_MS;
    } catch (error) {
      context.log.warn({ secret, error: messageOf(error) }, "cannot get a password");
      return RETRY_MS;
    }
  };
}

async function readOrCreate({ kube, namespace }: Needs, name: string, fresh: string): Promise<string> {
  const ref = { namespace, name };
  const metadata = { ...ref, labels: { "app.kubernetes.io/name": "tutti" } };
  const secret =
    (await kube.get(secrets, ref)) ??
    (await unless(kube.create(secrets, { metadata, stringData: { password: fresh } }), 409)) ??
    (await kube.get(secrets, ref));
  if (!secret?.data.password) throw new Error(`the Secret ${name} has no key "password"`);
  return Buffer.from(secret.data.password, "base64").toString();
}
