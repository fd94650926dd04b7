import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { createLog, logIs } from "../log/tenant.ts";
import { sharedCluster } from "../support/cluster.ts";
import { scratchDir } from "../support/scratch.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const dir = scratchDir();
await createLog(ns, "notes");
const { verifierKey } = (await logIs(ns, "notes", "Open")).status;

const attempt = (...args) => cluster.cli(["log", ...args, "-n", ns.name]);
async function tutti(...args) {
  const { code, stdout, stderr } = await attempt(...args);
  assert.is(code, 0, stderr);
  return stdout;
}
function saved(name, content) {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

test("append takes an argument or a file as Windows saves it, and a bad line stores nothing", async () => {
  const bad = await attempt("append", "notes", "-t", "n", "--file", saved("bad", "1\n\n{oops\n"));
  assert.match(bad.stderr, "line 3 is not JSON");
  assert.match(await tutti("append", "notes", "-t", "said", "--text", "hi \u001b[2J"), /^0 sha256:/);
  const lines = '\ufeff{"type":"n","data":"é"}\r\n\r\n{"type":"n","data":2}\r\n';
  await tutti("append", "notes", "--file", saved("utf16", Buffer.from(lines, "utf16le")));
  const printed = (await tutti("print", "notes")).trimEnd().split("\n");
  assert.equal(
    printed.map((line) => line.split("  ").at(-1)),
    ['"hi \\u001b[2J"', '"é"', "2"],
  );
});

test("verify checks a Log against an earlier checkpoint, and an export with no cluster", async () => {
  const note = join(dir, "note");
  assert.match(await tutti("verify", "notes", "--save", note), "3 entries verified");
  saved("note", readFileSync(note, "utf8").replaceAll("\n", "\r\n"));
  const [again, exported, listed] = await Promise.all([
    tutti("verify", "notes", "--key", verifierKey, "--since", note),
    tutti("export", "notes"),
    tutti("ls"),
  ]);
  assert.match(again, "3 entries verified");
  assert.match(listed, /^notes +\d.* Open /m);
  assert.match(await tutti("verify", "--key", verifierKey, "--file", saved("export", exported)), "3 entries");
  const edited = await attempt(
    "verify",
    "--key",
    verifierKey,
    "--file",
    saved("edited", exported.replace("é", "e")),
  );
  assert.equal([edited.code, edited.stderr], [1, "error: entry 1 does not match its hash\n"]);
});

test.run();
