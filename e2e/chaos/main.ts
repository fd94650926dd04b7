// `npm run chaos`.
import { randomInt } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { z } from "zod";
import { describeIssues, messageOf } from "../../core/lib/errors.ts";
import { requireNamespaces } from "../../sandbox/kubelets/requirements.ts";
import { run } from "../../sandbox/process/run.ts";
import { SANDBOX_TOOLS } from "../../sandbox/sandbox.ts";
import { findTool } from "../../sandbox/tools/find.ts";
import { findProgram, findPrograms } from "../../sandbox/tools/system.ts";

const SHOWN = 30;
const flags = z.object({
  seed: z.coerce
    .number()
    .int()
    .default(() => randomInt(1_000_000)),
  minutes: z.coerce
    .number()
    .positive()
    .max(24 * 60)
    .default(5),
  churn: z.boolean().default(false),
  isolated: z.boolean().default(false),
});

/** Starts again in a network namespace of its own, if it may have one. Does not return then. */
async function isolate(seed: number, minutes: number): Promise<void> {
  try {
    await requireNamespaces("Network faults");
    await findPrograms(["ip", "nft"]);
    await run("unshare", ["--net", "nft", "list", "ruleset"]);
  } catch (error) {
    console.log(`No server will be cut off: ${messageOf(error)}`);
    return;
  }
  const unshare = await findProgram("unshare");
  const again = [
    process.execPath,
    import.meta.filename,
    "--isolated",
    `--seed=${seed}`,
    `--minutes=${minutes}`,
  ];
  process.execve?.(unshare, [unshare, "--net", ...again], process.env);
}

async function main(): Promise<boolean> {
  const options = {
    seed: { type: "string" },
    minutes: { type: "string" },
    churn: { type: "boolean" },
    isolated: { type: "boolean" },
  } as const;
  const parsed = flags.safeParse(parseArgs({ options }).values);
  if (!parsed.success) throw new Error(`--${describeIssues(parsed.error)}`);
  const { seed, minutes, churn, isolated } = parsed.data;
  await Promise.all(SANDBOX_TOOLS.map(findTool));
  if (!isolated && !churn) await isolate(seed, minutes);

  const dir = mkdtempSync(join(tmpdir(), "tutti-chaos-"));
  console.log(
    `Seed ${seed}, for ${minutes} minutes. The logs are in ${dir}, and stay there if anything goes wrong.`,
  );
  const { runChaos } = await import("./run.ts");
  const violations = await runChaos({ seed, minutes, dir, churn, isolated });
  for (const violation of violations.slice(0, SHOWN)) console.log(`VIOLATION ${violation}`);
  console.log(`${violations.length} violations`);
  if (violations.length === 0 && !process.env.TUTTI_E2E_KEEP) rmSync(dir, { recursive: true });
  return violations.length === 0;
}

try {
  process.exit((await main()) ? 0 : 1);
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exit(1);
}
