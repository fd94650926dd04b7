import type { Command } from "commander";
import { tokenVariables } from "../../../core/lease/gpujob.ts";
import { parseDuration } from "../../../core/lib/duration.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { isRetryable } from "../../sdk/errors.ts";
import { defaultHolder, isNotGranted, type LeaseGrant, type Leases } from "../../sdk/lease/client.ts";
import { LeaseLostError } from "../../sdk/lease/renewer.ts";
import { SpawnError, startSupervisor } from "../lease/supervise.ts";
import { plain } from "../output.ts";
import { withTutti } from "../tutti.ts";

interface RunOptions {
  holder?: string;
  wait?: string;
}

/** EX_TEMPFAIL of sysexits.h: trying again later may work. */
const WITHOUT_LEASE = 75;
/** What a shell gives for a command that it cannot find, or cannot start. */
const SPAWN_FAILURES: Record<string, number> = { ENOENT: 127, EACCES: 126 };

export function register(program: Command): void {
  program
    .command("lease")
    .description("hold Leases")
    .command("run")
    .description("run a command while holding a Lease, and stop it before the grant can have expired")
    .usage("[options] <name> -- <command...>")
    .argument("<name>", "the Lease")
    .argument("<command...>", "the command; TUTTI_LEASE_TOKEN holds its fencing token")
    .option("--wait <duration>", "how long to stand in line, such as 30s or 0 (default: without end)")
    .option("--holder <name>", "the name that others see (default: this host's, and a random ending)")
    .addHelpText(
      "after",
      `\nExits as the command does, or with ${WITHOUT_LEASE} if the Lease is not granted or is lost.`,
    )
    .action(async (name: string, argv: string[], options: RunOptions, command: Command) => {
      process.exitCode = await withTutti(command, ({ leases }) => run(leases, name, argv, options)).catch(
        explain,
      );
    });
}

async function run(leases: Leases, name: string, argv: string[], options: RunOptions): Promise<number> {
  using supervisor = await startSupervisor();
  await using grant = await acquire(leases, name, options);
  grant.throwIfLost();
  const code = await supervisor.run(argv, grant, tokenVariables([[name, grant.token]]));
  grant.throwIfLost();
  return code;
}

/** Asks once without waiting, so as to say what the wait is for. */
async function acquire(leases: Leases, name: string, options: RunOptions): Promise<LeaseGrant> {
  const { holder = defaultHolder(), wait } = options;
  const waits = wait === undefined || parseDuration(wait) > 0;
  try {
    return await leases.acquire(name, { holder, wait: "0" });
  } catch (error) {
    if (!waits || !(isNotGranted(error) || isRetryable(error))) throw error;
    console.error(`waiting: ${plain(error.message)}`);
    return leases.acquire(name, { holder, wait });
  }
}

function explain(error: unknown): number {
  const code = error instanceof SpawnError ? SPAWN_FAILURES[error.code] : undefined;
  if (code === undefined && !isNotGranted(error) && !(error instanceof LeaseLostError)) throw error;
  console.error(`error: ${plain(messageOf(error))}`);
  return code ?? WITHOUT_LEASE;
}
