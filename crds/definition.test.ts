import { test } from "uvu";
import * as assert from "uvu/assert";
import { allKinds } from "../scripts/kinds.ts";
import { customResourceDefinition, openApiSchema } from "./definition.ts";

const kinds = await allKinds();

function* fields(schema, path) {
  yield [path, schema];
  for (const [name, child] of Object.entries(schema.properties ?? {}))
    yield* fields(child, `${path}.${name}`);
  if (schema.items) yield* fields(schema.items, `${path}[]`);
}

test("each CRD fits well within the 256 KiB that client-side apply allows", () => {
  assert.ok(kinds.length > 0);
  for (const kind of kinds)
    assert.ok(JSON.stringify(customResourceDefinition(kind)).length < 64 * 1024, kind.kind);
});

test("every list and string has a bound", () => {
  const unbounded = kinds
    .flatMap((kind) =>
      ["spec", "status"].flatMap((part) => [
        ...fields(openApiSchema(kind).properties[part], `${kind.kind}.${part}`),
      ]),
    )
    .filter(
      ([, { type, maxItems, maxLength, enum: choices }]) =>
        (type === "array" && !maxItems) || (type === "string" && !maxLength && !choices),
    );
  assert.equal(
    unbounded.map(([path]) => path),
    [],
  );
});

test("an object with no status yet does not look healthy to kstatus", () => {
  for (const kind of kinds)
    assert.equal(openApiSchema(kind).properties.status.default, { observedGeneration: -1 });
});

test.run();
