import { tryRun } from "../process/run.ts";
import { findProgram, findPrograms } from "../tools/system.ts";
import { Unavailable } from "../tools/unavailable.ts";

/** Throws `Unavailable` unless this user can make network and mount namespaces. `what` is what needs them. */
export async function requireNamespaces(what: string): Promise<void> {
  if (process.platform !== "linux") throw new Unavailable(`${what} need Linux`);
  if (process.getuid?.() !== 0) throw new Unavailable(`${what} need root`);
  const { code, stderr } = await tryRun(await findProgram("unshare"), ["--net", "--mount", "true"]);
  if (code !== 0) throw new Unavailable(`${what} need namespaces of their own (${stderr.trim()})`);
}

/** Gets what the nodes need from the system, or throws `Unavailable`. */
export async function requireNodePrograms(): Promise<void> {
  await requireNamespaces("Real kubelets");
  await findPrograms(["runc", "ptp", "busybox", "nft", "ip", "kill"]);
}
