import { test } from "uvu";
import * as assert from "uvu/assert";
import { Commit } from "./commit.ts";
import { draftEntries } from "./draft.ts";
import { EMPTY_HEAD, treeOf } from "./head.ts";
import { consistencyPath, Frontier, inclusionPath } from "./merkle.ts";
import { openCheckpoint, parseCheckpoint, parseVerifierKey } from "./note.ts";
import { sha256 } from "./sha256.ts";
import { LogSigner } from "./signer.ts";
import { verifyLog } from "./verify.ts";

const signerOf = (byte) => new LogSigner(Buffer.alloc(32, byte), "tutti.dev/a/b", "e1");
const signer = signerOf(1);

/** Commits of three entries each. */
function build(values, writer = signer) {
  const log = { entries: [], checkpoints: [] };
  for (let head = EMPTY_HEAD; head.size < values.length; ) {
    const batch = values.slice(head.size, head.size + 3).map((data) => ({ type: "t", data }));
    const drafts = draftEntries(batch, { author: "alice", redact: false });
    const commit = new Commit(head, [{ drafts }], { signer: writer, now: 0, nonce: "", stored: new Map() });
    head = commit.head;
    log.entries.push(...commit.drafts.map((_, at) => JSON.parse(commit.entryAt(at).json)));
    log.checkpoints.push(writer.signCheckpoint(treeOf(head)));
  }
  return log;
}

const values = [0, 1, 2, 3, 4, 5, 6, 7, 8];
const { entries, checkpoints } = build(values);

function rootOver({ start, end }) {
  const frontier = new Frontier(sha256);
  for (const { hash } of entries.slice(start, end)) frontier.append(Buffer.from(hash.slice(7), "hex"));
  return frontier.root();
}

function verify(shown, { since, ...overrides } = {}) {
  const view = {
    checkpoint: async () => checkpoints[2],
    firstIndex: async () => 0,
    entries: (start, end) => shown.filter(({ index }) => index >= start && index < end),
    inclusionProof: async (index, size) => inclusionPath(index, size).map(rootOver),
    consistencyProof: async (from, to) => consistencyPath(from, to).map(rootOver),
    ...overrides,
  };
  return verifyLog(view, { sha256, verifierKey: signer.verifierKey, since });
}

const failure = (verifying) =>
  verifying.then(
    () => assert.unreachable(),
    (error) => error,
  );
const badIndex = async (shown) => (await failure(verify(shown))).details.index;

test("a whole Log verifies, and so does what retention left of one", async () => {
  assert.is((await verify(entries, { since: checkpoints[0] })).size, 9);
  assert.is((await verify(entries.slice(5), { firstIndex: async () => 5 })).firstIndex, 5);
});

test("entries that expire during the reading are no alarm", async () => {
  const answers = [0, 4];
  assert.is((await verify(entries.slice(4), { firstIndex: async () => answers.shift() })).firstIndex, 4);
});

test("the first bad index is named", async () => {
  for (const change of [
    { data: "x" },
    { author: "bob" },
    { type: "u" },
    { timestamp: "" },
    { data: "\ud800" },
  ]) {
    assert.is(await badIndex(entries.with(4, { ...entries[4], ...change })), 4);
  }
  assert.is(await badIndex(entries.toSpliced(4, 1)), 4);
  assert.is(await badIndex(entries.slice(0, 7)), 7);
  assert.is(await badIndex(entries.slice(2)), 0);
  assert.is(await badIndex([...entries, entries[8]]), 9);
});

test("a chain that was hashed again is caught at its first commit, with or without signatures", async () => {
  const forged = [...entries.slice(0, 3), ...build(values.with(4, "x"), signerOf(2)).entries.slice(3)];
  assert.is(await badIndex(forged), 3);
  assert.is(
    await badIndex(forged.map((entry) => (entry.index < 3 ? entry : { ...entry, signature: undefined }))),
    3,
  );
});

test("an earlier checkpoint catches a fork and a rollback that the key itself signed", async () => {
  const fork = build(values.with(1, "x")).checkpoints[0];
  assert.match((await failure(verify(entries, { since: fork }))).message, "does not extend");
  const rolledBack = verify(entries, { checkpoint: async () => checkpoints[1], since: checkpoints[2] });
  assert.is((await failure(rolledBack)).details.index, 6);
});

test("a checkpoint opens only under its key, whoever else signed it", async () => {
  const verifier = await parseVerifierKey(sha256, `${signer.verifierKey}\r\n`);
  assert.is((await openCheckpoint(`${checkpoints[0]}— witness AAAAAAAA\n`, verifier)).size, 3);
  for (const note of [checkpoints[0].replace("\n3\n", "\n4\n"), build(values, signerOf(2)).checkpoints[0]]) {
    assert.is((await failure(openCheckpoint(note, verifier))).problem, "tampered");
  }
  for (const note of ["", "a\n3\nAAAA\n\n— a b\n", checkpoints[0].replace("\n3\n", "\n03\n")]) {
    assert.throws(() => parseCheckpoint(note), /that is not a/);
  }
  assert.match(
    (await failure(parseVerifierKey(sha256, `x${signer.verifierKey}`))).message,
    "not a verifier key",
  );
});

test.run();
