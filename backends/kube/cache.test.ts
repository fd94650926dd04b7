import { test } from "uvu";
import * as assert from "uvu/assert";
import { Cache } from "./cache.ts";

const object = (name, uid, team) => ({ metadata: { name, uid, labels: { team } } });

test("an index follows changes, and is current by the time listeners hear", () => {
  const cache = new Cache(assert.unreachable);
  cache.set(object("a", "1", "red"));
  const sizes = [];
  const byTeam = cache.index(({ metadata }) => [metadata.labels.team]);
  cache.subscribe(() => sizes.push([byTeam("red").length, byTeam("blue").length]));
  cache.set(object("a", "1", "blue"));
  cache.delete("a");
  assert.equal(sizes, [
    [1, 0],
    [0, 1],
    [0, 0],
  ]);
});

test("an object made again under its name is a deletion and an addition, whatever another listener throws", () => {
  const [errors, heard] = [[], []];
  const cache = new Cache((error) => errors.push(error));
  cache.subscribe(() => assert.unreachable());
  cache.subscribe((_, current, previous) => heard.push([previous?.metadata.uid, current?.metadata.uid]));
  cache.set(object("a", "1"));
  cache.set(object("a", "2"));
  assert.equal(heard, [
    [undefined, "1"],
    ["1", undefined],
    [undefined, "2"],
  ]);
  assert.is(errors.length, 3);
});

test.run();
