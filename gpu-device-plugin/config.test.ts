import { test } from "uvu";
import * as assert from "uvu/assert";
import { flagOf, parseConfig } from "./config.ts";

test("settings are parsed, and an empty one means its default", () => {
  const config = parseConfig({ interval: "1m", ignoreXids: "109, 119", devicePlugin: "False", port: "" });
  assert.equal(
    [config.interval, config.ignoreXids, config.devicePlugin, config.port, config.wekaTimeout],
    [60_000, [109, 119], false, 9410, 5000],
  );
  assert.equal(
    [parseConfig({}).devicePlugin, parseConfig({ devicePlugin: "true" }).devicePlugin],
    ["auto", true],
  );
});

test("every bad setting is named by its flag and its variable", () => {
  assert.throws(
    () => parseConfig({ devicePlugin: "maybe", interval: "10" }),
    /--device-plugin \(TUTTI_DEVICE_PLUGIN\): must be auto, true or false\n--interval \(TUTTI_INTERVAL\): "10" is not a duration/,
  );
});

test("a setting past its limit is refused", () => {
  const limits = [
    ["interval", "10ms", "9ms"],
    ["wekaTimeout", "1h", "61m"],
    ["port", "65535", "65536"],
    ["imexChannel", "999999", "1000000"],
  ];
  for (const [key, last, past] of limits) {
    parseConfig({ [key]: last });
    assert.throws(() => parseConfig({ [key]: past }), new RegExp(`^${flagOf(key)} `));
  }
});

test.run();
