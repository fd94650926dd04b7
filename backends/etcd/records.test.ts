import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { decodeRecord, encodeRecord } from "./records.ts";

const read = (value) => decodeRecord(z.object({ size: z.number() }), { key: "/tutti/x", value });

test("a record carries its format, and reads back", () => {
  assert.is(encodeRecord({ size: 3 }), '{"format":1,"size":3}');
  assert.equal(read('{"format":1,"size":3,"addedLater":true}'), { size: 3 });
});

test("a newer format and foreign data are refused by name", () => {
  assert.throws(() => read('{"format":2}'), /\/tutti\/x in etcd has format 2.*upgrade Tutti/);
  for (const value of ["", "{", '{"size":3}', '{"format":1}']) {
    assert.throws(() => read(value), /not a record that Tutti wrote/);
  }
});

test.run();
