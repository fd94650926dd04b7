import { resolve } from "node:path";
import { Argument, type Command, Option } from "commander";
import { DEFAULT_FLEET } from "../../../sandbox/fleet/spec.ts";
import { readStatus, type SandboxStatus, stopSandbox } from "../../../sandbox/supervisor/control.ts";
import { DEFAULT_DIR } from "../../../sandbox/supervisor/folder.ts";
import { TOOLS, type ToolName } from "../../../sandbox/tools/catalog.ts";
import { findTool } from "../../../sandbox/tools/find.ts";
import { type OutputOptions, outputOption, print, table } from "../output.ts";

interface DirOptions {
  dir: string;
}

export function register(program: Command): void {
  const sandbox = program
    .command("sandbox")
    .description("run a real control plane and a simulated GPU fleet here");
  const dirOption = (): Option =>
    new Option("--dir <folder>", "holds its kubeconfig, data and logs").default(DEFAULT_DIR);
  sandbox
    .command("up")
    .description("start an empty cluster with Tutti in it")
    .addOption(dirOption())
    .option("--fleet <model:count,...>", "the simulated nodes", DEFAULT_FLEET)
    .option("--detach", "return once it is ready, and leave it running")
    .action(up);
  sandbox
    .command("status")
    .description("list its servers; fails unless all are running")
    .addOption(dirOption())
    .addOption(outputOption())
    .action(status);
  sandbox.command("down").description("stop it, if it is running").addOption(dirOption()).action(down);
  sandbox
    .command("which")
    .description("print the path of a tool, getting it first if need be")
    .addArgument(new Argument("<tool>").choices(Object.keys(TOOLS)))
    .action(async (tool: ToolName) => console.log(await findTool(tool)));
}

async function up({ dir, fleet, detach }: DirOptions & { fleet: string; detach?: boolean }): Promise<void> {
  // Loaded only here, since the other commands need none of it.
  const { forever, prepareSandbox, superviseSandbox, welcome } = await import(
    "../../../sandbox/supervisor/supervisor.ts"
  );
  const options = { dir: resolve(dir), fleet };
  await prepareSandbox(options);
  console.error("Starting the sandbox...");
  if (detach) {
    const { detachSandbox } = await import("../../../sandbox/supervisor/detach.ts");
    await detachSandbox(options);
    console.log(
      `${welcome(options)}\n\nStop it with \`tutti sandbox down\`${dir === DEFAULT_DIR ? "" : " and the same --dir"}.`,
    );
    return;
  }
  await superviseSandbox(options, async () => {
    console.log(`${welcome(options)}\n\nStop it with Ctrl-C.`);
    await forever();
  });
}

async function status(options: DirOptions & OutputOptions): Promise<void> {
  const found = await readStatus(resolve(options.dir));
  print(found ?? { phase: "Stopped" }, options, () =>
    found ? describe(found) : `No sandbox is running in ${options.dir}.`,
  );
  if (found?.phase !== "Running" || found.servers.some(({ pid }) => pid === undefined)) process.exitCode = 1;
}

function describe({ phase, pid, fleet, servers }: SandboxStatus): string {
  const summary = `${phase}, as process ${pid}. Simulated fleet: ${fleet || "none"}.`;
  const rows = servers.map((server) => [
    server.name,
    server.pid ? "Running" : "Down",
    server.pid,
    server.logFile,
  ]);
  return rows.length > 0 ? `${summary}\n\n${table(["SERVER", "STATE", "PID", "LOG"], rows)}` : summary;
}

async function down({ dir }: DirOptions): Promise<void> {
  console.log(
    (await stopSandbox(resolve(dir))) ? "The sandbox has stopped." : `No sandbox is running in ${dir}.`,
  );
}
