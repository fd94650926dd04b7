import { test } from "uvu";
import * as assert from "uvu/assert";
import { Commit } from "../../../core/log/commit.ts";
import { draftEntries } from "../../../core/log/draft.ts";
import { EMPTY_HEAD, treeOf } from "../../../core/log/head.ts";
import { LogSigner } from "../../../core/log/signer.ts";
import released from "./format-1.json" with { type: "json" };
import { encodeCommit, labelsOf, streamName, subjectRoot, subjectToken } from "./layout.ts";

// Logs in the field are stored like this. If it fails, change the code, never the file.
test("names, keys and messages are those of storage format 1", () => {
  const address = { namespace: "team", name: "calc.wal", epoch: "0123456789ab" };
  const signer = new LogSigner(Buffer.alloc(32, 1), "tutti.dev/team/calc.wal", address.epoch);
  const entries = [{ type: "task.claimed", id: "first", data: { é: 1.5 } }, { type: "done" }];
  const drafts = draftEntries(entries, { author: "alice@example.com", redact: true });
  const context = { signer, now: 0, nonce: "n", stored: new Map() };
  const commit = new Commit(EMPTY_HEAD, [{ drafts, fence: { lease: "writer", token: "7" } }], context);
  const messages = [...encodeCommit(subjectRoot("log", address), commit)];
  assert.equal(released, {
    stream: streamName(address),
    verifierKey: signer.verifierKey,
    checkpoint: signer.signCheckpoint(treeOf(commit.head)),
    messages: messages.map((message) => ({ ...message, headers: message.headers.toString() })),
  });
});

test("no two Logs share a stream, whatever their names", () => {
  const long = "a".repeat(252);
  const logs = [
    ["a-b", "c"],
    ["a", "b-c"],
    ["a", "b.c"],
    ["a", `${long}x`],
    ["a", `${long}y`],
  ];
  assert.is(new Set(logs.map(([namespace, name]) => streamName({ namespace, name }))).size, logs.length);
  for (const name of ["b_c", "*", "a>", "a b", ""]) assert.throws(() => streamName({ namespace: "a", name }));
  assert.throws(() => streamName({ namespace: "a.b", name: "c" }));
});

test("any type or author is one plain token of a subject", () => {
  for (const text of ["a.b", "*", ">", "a b\r\n", "%2E", "system:serviceaccount:a:b", "🎻"]) {
    assert.not.match(subjectToken(text), /[.*>\s]/);
    assert.equal(labelsOf(`root.${subjectToken(text)}.${subjectToken(text)}`), { type: text, author: text });
  }
});

test.run();
