import { spawn } from "node:child_process";
import { Socket } from "node:net";
import type { Writable } from "node:stream";
import { shellQuote } from "./shell.ts";

// No handler runs on SIGKILL, but the kernel closes our pipes. This shell keeps the last complete line that we sent it,
// and runs that line when the pipe closes.
const REAPER = `newline='
'
while IFS= read -r line; do last=$line; done
eval "$last"`;

const pending = new Set<{ command: string[] }>();
let reaper: Writable | undefined;

/** Runs a command once this process has ended, however it ends; the newest first. Returns what cancels it. */
export function afterExit(...command: string[]): () => void {
  const entry = { command };
  pending.add(entry);
  publish();
  return () => {
    if (pending.delete(entry)) publish();
  };
}

function publish(): void {
  reaper ??= startReaper();
  const script = [...pending].reverse().map(({ command }) => command.map(shellQuote).join(" "));
  reaper.write(`${script.join("; ").replaceAll("\n", `'"$newline"'`)}\n`);
  if (pending.size > 0) return;
  reaper.end();
  reaper = undefined;
}

function startReaper(): Writable {
  const child = spawn("/bin/sh", ["-c", REAPER], { detached: true, stdio: ["pipe", "ignore", "ignore"] });
  child.unref();
  if (child.stdin instanceof Socket) child.stdin.unref();
  child.stdin.on("error", () => {
    if (reaper === child.stdin) reaper = undefined;
  });
  return child.stdin;
}

/** Has a process group killed once this process has ended. Returns what cancels that. */
export function killAfterExit(leader: number): () => void {
  return afterExit("kill", "-s", "KILL", "--", `-${leader}`);
}
