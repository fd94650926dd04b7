// The verbs that need no cluster, against the real age and openssl's key format.
import { execFileSync } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parse, parseAllDocuments } from "yaml";
import { recordId } from "../../core/decision/id.ts";
import { publicKeyOf, verifyRecord } from "../../core/decision/signature.ts";
import { findProgram } from "../../sandbox/tools/system.ts";
import { runCli } from "../support/cluster.ts";
import { scratchDir } from "../support/scratch.ts";

const dir = scratchDir();
const tutti = (args, input?) =>
  runCli(["decision", ...args], { input, env: { KUBECONFIG: join(dir, "none") } });

function file(name, content) {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

const MANIFEST = `# Reviewed on Monday.
apiVersion: tutti.dev/v1
kind: DecisionRecord
metadata: {name: adopt-fp8, namespace: lab}
spec:
  statement: Train in FP8. # for now
  decidedAt: 2026-03-01T10:00:00Z
`;

test("sign adds a signature that verifies, and keeps the file's comments and other objects", async () => {
  const { privateKey } = generateKeyPairSync("ed25519");
  const key = file("alice.pem", privateKey.export({ format: "pem", type: "pkcs8" }));
  const path = file("signed.yaml", `${MANIFEST}---\nkind: ConfigMap\n`);
  await tutti(["sign", path, "--peer", "alice", "--key", key]);
  const text = readFileSync(path, "utf8");
  assert.ok(text.startsWith(MANIFEST) && text.endsWith("---\nkind: ConfigMap\n"), text);
  const { spec } = parseAllDocuments(text)[0].toJS();
  const id = recordId(spec);
  assert.ok(
    verifyRecord(
      { namespace: "lab", name: "adopt-fp8", id },
      spec.signatures[0].signature,
      publicKeyOf(privateKey),
    ),
  );
  const [printed, sealing] = await Promise.all([
    tutti(["id", path]),
    tutti(["seal", path, "--to", "age1x"], "secret"),
  ]);
  assert.is(printed.stdout, `${id}  adopt-fp8\n`);
  assert.match(sealing.stderr, "sealing changes the id");
});

test("age opens what Tutti seals, and Tutti opens what age seals", async () => {
  await findProgram("age");
  const identity = file("key.txt", execFileSync("age-keygen", { stdio: "pipe" }));
  const stranger = file("other.txt", execFileSync("age-keygen", { stdio: "pipe" }));
  const recipient = execFileSync("age-keygen", ["-y", identity], { encoding: "utf8" }).trim();
  const ours = file("ours.yaml", MANIFEST);
  const armored = execFileSync("age", ["--armor", "-r", recipient], { input: "from age", encoding: "utf8" });
  const theirs = file("theirs.yaml", `${MANIFEST}  sealed: ${JSON.stringify(armored)}\n`);
  const [, opened, refused, tooLarge] = await Promise.all([
    tutti(["seal", ours, "--to", recipient], "the price is 7"),
    tutti(["open", theirs, "-i", identity]),
    tutti(["open", theirs, "-i", stranger]),
    tutti([
      "seal",
      file("large.yaml", MANIFEST),
      "--to",
      recipient,
      "--in",
      file("large", "x".repeat(131_073)),
    ]),
  ]);
  const input = parse(readFileSync(ours, "utf8")).spec.sealed;
  assert.is(execFileSync("age", ["-d", "-i", identity], { input, encoding: "utf8" }), "the price is 7");
  assert.is(opened.stdout, "from age");
  assert.match(tooLarge.stderr, "larger than 128 KiB");
  assert.match(refused.stderr, "cannot open");
});

test("import reads files as Windows saves them, and names one whose encoding it cannot know", async () => {
  const text = "# Café\r\n\r\nDate: 2020-01-02\r\n\r\n## Status\r\n\r\nAccepted\r\n";
  mkdirSync(join(dir, "adr"));
  file("adr/1-bom.md", `\ufeff${text}`);
  file("adr/2-wide.md", Buffer.from(`\ufeff${text}`, "utf16le"));
  file("adr/3-latin.md", Buffer.from(text, "latin1"));
  const statements = ({ stdout }) => parseAllDocuments(stdout).map((each) => each.toJS().spec.statement);
  const [plain, told] = await Promise.all(
    [[], ["--encoding", "windows-1252", "--strict"]].map((flags) =>
      tutti(["import", join(dir, "adr"), ...flags]),
    ),
  );
  assert.equal([plain.code, statements(plain)], [1, ["Café", "Café"]]);
  assert.match(plain.stderr, "error: 3-latin.md: line 1 is not UTF-8");
  assert.equal([told.code, statements(told)], [0, ["Café", "Café", "Café"]]);
});

test.run();
