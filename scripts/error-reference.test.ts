import { globSync, readFileSync } from "node:fs";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { RPC } from "../core/peer/rpc.ts";
import { WAIT_REASONS } from "../core/scheduling/types.ts";
import { GatewayError } from "../gateway/http/errors.ts";

const page = readFileSync("docs/reference/errors.md", "utf8");
const found = (text, pattern) => [...new Set([...text.matchAll(pattern)].map(([, first]) => first))].sort();

function sourceOf(...patterns) {
  const files = globSync(patterns).filter((file) => !file.endsWith(".test.ts"));
  return files.map((file) => readFileSync(file, "utf8")).join("\n");
}

test("the reference lists exactly the gateway's codes", () => {
  const source = sourceOf("gateway/**/*.ts");
  const codeLines = source.match(/.*(\bcode\b|\[[45]\d\d, ").*/g).join("\n");
  const named = found(codeLines, /"([A-Z][A-Z_]+)"/g).filter((name) => !["ERROR", "GET"].includes(name));
  const statuses = found(source, /(?:GatewayError\(\s*|: \[|status: )([45]\d\d)\b/g).filter(
    (status) => status !== "499",
  );
  const plain = statuses.map((status) => new GatewayError(Number(status), "").code);
  const listed = found(page, /^\| `(UCXL-\d+-\w+)`/gm);
  const nameOf = (code) => code.split("-")[2];
  assert.equal(
    [...new Set(listed.map(nameOf))].sort(),
    [...new Set([...named, ...plain.map(nameOf)])].sort(),
  );
  for (const code of plain) assert.ok(listed.includes(code), code);
  for (const [, status, name] of source.matchAll(
    /(?:GatewayError\(\s*|: \[|status: )([45]\d\d),(?:[^;\]]*?code:)? "([A-Z_]+)"/g,
  )) {
    assert.ok(listed.includes(`UCXL-${status}-${name}`), `UCXL-${status}-${name}`);
  }
});

test("it lists every JSON-RPC code", () => {
  for (const [name, code] of Object.entries(RPC))
    assert.match(page, new RegExp(`\\| ${code} +\\| \`${name}\``));
});

test("it lists exactly the reasons that a GpuJob can have", () => {
  const source = sourceOf(
    "core/gpujob/*.ts",
    "core/gpuqueue/*.ts",
    "controllers/gpujob/*.ts",
    "controllers/*/*-gate.ts",
  );
  const given = [
    ...WAIT_REASONS,
    ...found(source, /\breason: (?:\w+ \? "\w+" : )?"(\w+)"/g),
    ...found(source, /"(\w+Missing)"/g),
  ];
  const firstCells = page
    .slice(page.indexOf("## A GpuJob's"))
    .match(/^\|[^|]*/gm)
    .join("\n");
  assert.equal(found(firstCells, /`(\w+)`/g), [...new Set(given)].sort());
});

test.run();
