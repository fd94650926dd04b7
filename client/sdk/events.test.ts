import { test } from "uvu";
import * as assert from "uvu/assert";
import { EventParser } from "./events.ts";

test("events read the same wherever the stream is cut", () => {
  const stream = ":\n\nid: 7\ndata: a: b\ndata:  c\n\nevent: error\r\ndata\r\n\r\ndata: unfinished";
  for (let cut = 0; cut <= stream.length; cut++) {
    const parser = new EventParser();
    assert.equal(
      [...parser.push(stream.slice(0, cut)), ...parser.push(stream.slice(cut))],
      [
        { event: "message", id: "7", data: "a: b\n c" },
        { event: "error", id: "7", data: "" },
      ],
    );
  }
});

test.run();
