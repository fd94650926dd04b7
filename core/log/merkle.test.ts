import { test } from "uvu";
import * as assert from "uvu/assert";
import { toHex } from "./bytes.ts";
import {
  consistencyPath,
  Frontier,
  inclusionPath,
  nodesOf,
  provesConsistency,
  provesInclusion,
} from "./merkle.ts";
import { sha256 } from "./sha256.ts";
import { addToTile, nodeInTile, tileNumber } from "./tile.ts";

const leaves = Array.from({ length: 1100 }, (_, index) => sha256(`\0${index}`));

// The recursive definition of RFC 6962, section 2.1.
function root({ start, end }) {
  if (end === start) return sha256("");
  if (end - start === 1) return leaves[start];
  let half = 1;
  while (half * 2 < end - start) half *= 2;
  const children = [root({ start, end: start + half }), root({ start: start + half, end })];
  return sha256(Buffer.concat([Buffer.of(1), ...children]));
}
const tree = (size) => ({ size, root: root({ start: 0, end: size }) });
const spoilt = (proof) => [
  ...proof.map((_, step) => proof.with(step, sha256("other"))),
  [...proof, leaves[0]],
  ...(proof.length > 0 ? [proof.slice(1)] : []),
];

test("a frontier has the root of the RFC's definition at every size", () => {
  const frontier = new Frontier(sha256);
  for (let size = 0; size < 70; size++) {
    assert.is(toHex(frontier.root()), toHex(tree(size).root));
    frontier.append(leaves[size]);
  }
});

test("an inclusion proof holds, and no altered one does", () => {
  for (let size = 1; size <= 17; size++) {
    const whole = tree(size);
    for (let index = 0; index < size; index++) {
      const proof = inclusionPath(index, size).map(root);
      const leaf = { index, hash: leaves[index] };
      assert.ok(provesInclusion(sha256, proof, leaf, whole));
      assert.not(provesInclusion(sha256, proof, { ...leaf, index: index + 1 }, whole));
      for (const bad of spoilt(proof)) assert.not(provesInclusion(sha256, bad, leaf, whole));
    }
  }
});

test("a consistency proof holds, and no altered one does", () => {
  for (let to = 0; to <= 17; to++) {
    const now = tree(to);
    for (let from = 0; from <= to; from++) {
      const proof = consistencyPath(from, to).map(root);
      const old = tree(from);
      assert.ok(provesConsistency(sha256, proof, old, now), `${from} to ${to}`);
      assert.not(provesConsistency(sha256, proof, { size: from, root: sha256("fork") }, now));
      for (const bad of spoilt(proof)) assert.not(provesConsistency(sha256, bad, old, now));
    }
  }
});

test("trees beyond 32 bits split where they should", () => {
  assert.equal(nodesOf({ start: 0, end: 2 ** 49 + 2 ** 33 - 1 }).slice(0, 2), [
    { level: 49, last: 2 ** 49 - 1 },
    { level: 32, last: 2 ** 49 + 2 ** 32 - 1 },
  ]);
  assert.is(inclusionPath(5, 2 ** 49 - 1).length, 49);
});

test("tiles give back every node, and take an entry twice without harm", () => {
  const frontier = new Frontier(sha256);
  const tiles = [[], [], [], [], []];
  const completed = leaves.map((leaf) => frontier.append(leaf));
  for (const [index, hashes] of completed.entries()) {
    addToTile(tiles[tileNumber(index)], index, hashes);
    addToTile(tiles[tileNumber(index)], index, hashes);
  }
  for (const last of [0, 1, 127, 255, 256, 511, 1023, 1099]) {
    for (const [level, hash] of completed[last].entries()) {
      assert.is(toHex(nodeInTile(tiles[tileNumber(last)], { level, last })), toHex(hash));
    }
  }
  assert.is(nodeInTile(tiles[4], { level: 0, last: 1100 }), undefined);
});

test.run();
