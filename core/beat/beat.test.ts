import { test } from "uvu";
import * as assert from "uvu/assert";
import { beatSchema } from "./api.ts";
import { beatAt, lengthOf, nextHlc } from "./beat.ts";

test("the clock only goes forward, whatever the wall does", () => {
  const first = nextHlc(4096);
  assert.is(first, "000000001000:0000");
  assert.is(nextHlc(4096, first), "000000001000:0001");
  assert.is(nextHlc(1, undefined, first), "000000001000:0001");
  assert.is(nextHlc(1, "000000001000:ffff"), "000000001001:0000");
  assert.is(nextHlc(8192, first), "000000002000:0000");
});

test("a bar is one window: plan, execute, review", () => {
  const beats = [4, 5, 6, 7, 8].map((index) =>
    beatSchema.parse(beatAt(index, { perMinute: 12, barLength: 4 }, nextHlc(1))),
  );
  assert.equal(
    beats.map(({ window_id, phase, downbeat }) => `${window_id} ${phase} ${downbeat}`),
    [
      "bar-4 plan true",
      "bar-4 execute false",
      "bar-4 execute false",
      "bar-4 review false",
      "bar-8 plan true",
    ],
  );
  assert.is(lengthOf(beats[0]), 5000);
});

test.run();
