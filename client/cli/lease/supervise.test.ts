import { spawn } from "node:child_process";
import { once } from "node:events";
import { test } from "uvu";
import * as assert from "uvu/assert";

/** A process that supervises a shell script, with `after` run straight after the order to start it. */
function supervising(script, after = "") {
  const program = `
    import { startSupervisor } from ${JSON.stringify(import.meta.resolve("./supervise.ts"))};
    using supervisor = await startSupervisor();
    const held = { signal: new AbortController().signal, remainingMs: () => 600_000 };
    const ended = supervisor.run(["sh", "-c", ${JSON.stringify(script)}], held, {});
    ${after};
    process.exitCode = await ended;`;
  const child = spawn(process.execPath, ["--input-type=module", "--eval", program]);
  // `close` comes only when nothing holds the output open, so the command too has ended.
  return { child, spoke: once(child.stdout, "data"), closed: once(child, "close") };
}

test("a command does not outlive a caller that is killed as it starts", async () => {
  const { child, closed } = supervising("sleep 600", 'process.kill(process.pid, "SIGKILL")');
  child.stdout.resume();
  assert.equal(await closed, [null, "SIGKILL"]);
});

test("a command does not outlive its watchdog", async () => {
  const { child, spoke, closed } = supervising('trap "echo $PPID" USR2; echo; sleep 600 & wait; sleep 600');
  await spoke;
  // A signal that has gone through the watchdog shows that it is past starting the command.
  child.kill("SIGUSR2");
  process.kill(Number(await once(child.stdout, "data")), "SIGKILL");
  assert.equal(await closed, [137, null]);
});

test("a command reads the caller's input, gets its signals, and leaves nothing behind", async () => {
  const { child, spoke, closed } = supervising('read code; trap "exit $code" INT; sleep 600 & echo; wait');
  child.stdin.write("7\n");
  await spoke;
  child.kill("SIGINT");
  assert.equal(await closed, [7, null]);
});

test.run();
