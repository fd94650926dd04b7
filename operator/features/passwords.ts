import { randomBytes } from "node:crypto";
import { rename, writeFile } from "node:fs/promises";
import { pause } from "../../backends/clock/pause.ts";
import { unless } from "../../backends/kube/errors.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { secrets } from "../../crds/kubernetes/builtin.ts";
import type { Context } from "../feature.ts";

type Password = Context["config"]["passwords"][number];
type Needs = Pick<Context, "kube" | "namespace" | "log" | "signal">;

const RECHECK_MS = 30_000;
const RETRY_MS = 2000;

/**
 * Makes the passwords of the chart's NATS and etcd. A pod cannot mount a Secret that it has yet to make, so each is
 * copied to a file instead. The Secrets have no owner, and so outlive an uninstall, as the data does.
 */
export async function startPasswords(
  context: Needs,
  passwords: Password[],
  recheckMs = RECHECK_MS,
): Promise<void> {
  const { signal } = context;
  async function keepFresh(password: Password, first: string | undefined): Promise<void> {
    for (let known = first; ; known = await refresh(context, password, known)) {
      await pause(known ? recheckMs : Math.min(recheckMs, RETRY_MS), signal);
      if (signal.aborted) return;
    }
  }
  for (const password of passwords) void keepFresh(password, await refresh(context, password));
}

/** Returns what the file then holds. It never throws. */
async function refresh(
  context: Needs,
  { secret, file }: Password,
  known?: string,
): Promise<string | undefined> {
  try {
    // A Secret that was deleted gets its old password back, since the server still expects that one.
    const password = await readOrCreate(context, secret, known ?? randomBytes(32).toString("hex"));
    if (password !== known) {
      await writeFile(`${file}.new`, password, { mode: 0o600 });
      await rename(`${file}.new`, file);
    }
    return password;
  } catch (error) {
    context.log.warn({ secret, error: messageOf(error) }, "cannot get a password");
    return known;
  }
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
