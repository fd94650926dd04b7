import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { affinityOf, preferredAllocation } from "./allocation.ts";

const ALL = [..."01234567"];
const server = (peersOf = () => []) =>
  affinityOf(ALL.map((id) => ({ gpu: { uuid: id, pciAddress: id, numaNode: id >> 2 }, peers: peersOf(id) })));
const choose = (available, size, affinity = server()) =>
  preferredAllocation({ available: [...available], mustInclude: [], size }, affinity)
    .sort()
    .join("");

test("it keeps to one NUMA node, and breaks up the smaller remainder", () => {
  assert.is(choose("234567", 4), "4567");
  assert.is(choose("012367", 2), "67");
  assert.is(choose("01237", 1), "7");
});

test("a bridged pair beats a shared NUMA node", () => {
  assert.is(
    choose(
      "015",
      2,
      server((id) => [String(id ^ 4)]),
    ),
    "15",
  );
});

test("any answer has the right size, holds what it must, and spans no more NUMA nodes than it has to", async () => {
  const property = fc.property(
    fc.shuffledSubarray(ALL, { minLength: 1 }),
    fc.nat(),
    fc.nat(2),
    (available, n, must) => {
      const size = 1 + (n % available.length);
      const mustInclude = available.slice(0, Math.min(must, size));
      const chosen = preferredAllocation({ available, mustInclude, size }, server());
      assert.is(new Set(chosen).size, size);
      assert.ok(
        mustInclude.every((id) => chosen.includes(id)) && chosen.every((id) => available.includes(id)),
      );
      const fitsOne = [0, 1].some(
        (numa) =>
          mustInclude.every((id) => id >> 2 === numa) &&
          available.filter((id) => id >> 2 === numa).length >= size,
      );
      assert.is(new Set(chosen.map((id) => id >> 2)).size, fitsOne ? 1 : 2);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test.run();
