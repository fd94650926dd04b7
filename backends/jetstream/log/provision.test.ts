import { test } from "uvu";
import * as assert from "uvu/assert";
import { requireAtomicBatches } from "./provision.ts";

test("Logs need NATS 2.12.1, the first to take Nats-Msg-Id in an atomic batch", () => {
  for (const version of ["2.9.25", "2.11.10", "2.12.0", "2.12.0-RC.4"])
    assert.throws(() => requireAtomicBatches(version), /need NATS 2\.12\.1 or later/, version);
  for (const version of ["2.12.1", "2.12.10", "2.14.0", "3.0.0"])
    assert.not.throws(() => requireAtomicBatches(version), version);
});

test.run();
