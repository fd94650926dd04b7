import { existsSync, globSync, readFileSync, statSync } from "node:fs";
import { test } from "uvu";
import * as assert from "uvu/assert";

const page = readFileSync("docs/internals/architecture.md", "utf8");
const paths = [...page.matchAll(/`([\w.-]+\/[\w./-]*)`/g)].map(([, path]) => path);

test("every path that the architecture page names exists", () => {
  assert.ok(paths.length > 0);
  assert.equal(
    paths.filter((path) => !existsSync(path)),
    [],
  );
});

test("each name that it places in a file is in that file", () => {
  const claims = [...page.matchAll(/`(\w+)`(?: and\s+`(\w+)`)?\s+in\s+`([\w./-]+\.tsx?)`/g)];
  assert.ok(claims.length > 0);
  for (const [, first, second = first, path] of claims)
    for (const name of [first, second])
      assert.match(readFileSync(path, "utf8"), new RegExp(`\\b${name}\\b`), `${path} has no ${name}`);
});

test("it names every folder of core/ and backends/, and the layers have no loose files", () => {
  const entries = globSync("{core,backends,services,controllers,gateway}/*");
  assert.equal(
    entries.filter((entry) => !statSync(entry).isDirectory()),
    [],
  );
  assert.equal(
    entries.filter((entry) => /^(core|backends)\//.test(entry) && !paths.includes(`${entry}/`)),
    [],
  );
});

test.run();
