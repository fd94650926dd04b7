import { test } from "uvu";
import * as assert from "uvu/assert";
import { inSlices } from "./slices.ts";

const never = new AbortController().signal;

test("the event loop turns during a long computation", async () => {
  let turned = false;
  setImmediate(() => (turned = true));
  function* untilTurned() {
    while (!turned) yield;
    return "done";
  }
  assert.is(await inSlices(untilTurned(), never), "done");
});

test("an abandoned computation stops, and cleans up", async () => {
  const abandon = new AbortController();
  let cleaned = false;
  function* endless() {
    try {
      for (;;) yield;
    } finally {
      cleaned = true;
    }
  }
  const outcome = await inSlices(endless(), abandon.signal, () => abandon.abort("gone")).catch((why) => why);
  assert.equal([outcome, cleaned], ["gone", true]);
});

test.run();
