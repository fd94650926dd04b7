import { mkdtempDisposableSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command, Option } from "commander";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parse } from "yaml";
import { z } from "zod";
import { surfaceOfCommand } from "./commands.ts";
import { breaksBetween } from "./compare.ts";
import { EXCEPTIONS } from "./exceptions.ts";
import { surfaceOfMetrics } from "./metrics.ts";
import { shapeOf, surfaceOfChart, surfaceOfDefinition, surfaceOfOpenApi } from "./schemas.ts";
import { surfacesOfModules } from "./sdk.ts";
import { deserialize, SNAPSHOT, serialize } from "./snapshot.ts";
import { currentSurface } from "./surface.ts";

test("nothing that was released is broken", async () => {
  const released = deserialize(readFileSync(SNAPSHOT, "utf8"));
  const parts = new Set(Object.keys(released).map((name) => name.split(" ")[0]));
  for (const part of ["kind", "route", "SDK", "command", "chart", "settings", "metric"])
    assert.ok(parts.has(part), part);
  const breaks = breaksBetween(released, await currentSurface()).filter((text) => !(text in EXCEPTIONS));
  assert.is(breaks.join("\n"), "", "docs/reference/compatibility.md says what to do");
});

/** `expected` is part of what must be said, or null for an addition. The old surface goes through a snapshot. */
function judge(before, after, expected, label) {
  const said = breaksBetween(deserialize(serialize(before)), after).join("\n");
  if (expected === null) assert.is(said, "", `${label} is no break`);
  else assert.match(said, expected, `${label} should give "${expected}", and gave "${said}"`);
}

function edited(source, from, to) {
  assert.match(source, from);
  return source.replace(from, to);
}

function judgeEdits(source, read, edits) {
  for (const [from, to, expected] of edits) judge(read(source), read(edited(source, from, to)), expected, to);
}

test("a CRD's breaks are caught, and its additions pass", () => {
  const source = `
spec:
  group: tutti.dev
  scope: Namespaced
  names: {kind: Job, shortNames: [j]}
  versions:
    - name: v1
      served: true
      subresources: {status: {}}
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              required: [size]
              x-kubernetes-validations: [{rule: self.size > 0}]
              properties:
                size: {type: integer, minimum: 1, maximum: 8}
                share: {type: number}
                mode: {type: string, enum: [Fast, Safe], default: Safe}
                tags: {type: array, items: {type: string, maxLength: 63, pattern: ^a}}
                template: {type: object, x-kubernetes-preserve-unknown-fields: true}
            status:
              type: object
              required: [phase]
              properties:
                phase: {type: string, enum: [Running]}`;
  const share = "share: {type: number}";
  const rule = "{rule: self.size > 0}";
  judgeEdits(source, (text) => surfaceOfDefinition(parse(text)), [
    [share, "", "kind tutti.dev/v1 Job.spec.share is gone"],
    [share, "share: {type: string}", "was number, and is string"],
    [share, "share: {type: integer}", "integer changed"],
    [share, "share: {type: number, maximum: 1}", "maximum tightened from none to 1"],
    [share, "share: {type: number, enum: [1]}", "is now limited to [1]"],
    [share, "share: {type: number, default: 1}", "default changed from none to 1"],
    ["[size]", "[size, share]", "spec.share is now required"],
    ["[Fast, Safe]", "[Safe]", 'has lost the value "Fast"'],
    ["default: Safe", "default: Fast", 'default changed from "Safe" to "Fast"'],
    [", default: Safe", "", "default changed"],
    ["minimum: 1", "minimum: 2", "minimum tightened"],
    ["maxLength: 63", "maxLength: 10", "tags[] has its maxLength tightened"],
    ["^a", "^b", "pattern changed"],
    [", x-kubernetes-preserve-unknown-fields: true", "", "template.* is gone"],
    [rule, `${rule}, {rule: self.size < 4}`, "has the new rule self.size < 4"],
    ["[phase]", "[]", "status.phase may now be absent"],
    ["served: true", "served: false", "Job is gone"],
    ["Namespaced", "Cluster", 'lost the value "Namespaced"'],
    ["[j]", "[k]", 'lost the value "j"'],
    ["{status: {}}", "{}", 'lost the value "status"'],
    [
      share,
      `${share}\n                more: {type: object, required: [a], properties: {a: {type: string}}}`,
      null,
    ],
    [
      `${rule}]\n              properties:`,
      `${rule}, {rule: has(self.b)}]\n              properties:\n                b: {}`,
      null,
    ],
    ["[size]", "[mode]", null],
    ["[Fast, Safe]", "[Fast, Safe, Slow], description: How", null],
    ["[Running]", "[Running, Done]", null],
    ["type: integer, minimum: 1, maximum: 8", "type: number, maximum: 16", null],
    [", pattern: ^a", "", null],
  ]);
});

test("a route's breaks are caught, and its additions pass", () => {
  const source = `
components: {responses: {Error: {content: {json: {schema: {type: object, properties: {code: {type: string}}}}}}}}
paths:
  /v1/logs:
    post:
      operationId: append
      x-tutti-access: {verb: create}
      parameters: [{name: limit, in: query, schema: {type: integer}}]
      requestBody: {content: {json: {schema: {type: object, properties: {data: {type: [string, number]}}}}}}
      responses:
        200: {content: {json: {schema: {type: object, required: [index], properties: {index: {type: number}}}}}}`;
  const union = "anyOf: [{type: number}, {type: 'null'}]";
  judgeEdits(source, (text) => surfaceOfOpenApi(parse(text)), [
    ["/v1/logs", "/v2/logs", "route POST /v1/logs is gone"],
    ["post:", "put:", "is gone"],
    ["append", "add", 'lost the value "append"'],
    ["verb: create", "verb: update", "access has lost"],
    ["name: limit", "name: most", "query.limit is gone"],
    ["in: query", "in: query, required: true", "query.limit is now required"],
    ["[string, number]", "string", "data was string or number, and is string"],
    ["properties: {data", "additionalProperties: false, properties: {data", "now refuses unknown fields"],
    ["200:", "201:", "reply.200 is gone"],
    ["required: [index], ", "", "index may now be absent"],
    ["index: {type: number}", `index: {${union}}`, "was number, and is number or null"],
    ["{code:", "{kode:", "shared reply.Error(json).code is gone"],
    ["paths:", "paths:\n  /v1/new: {get: {operationId: new}}", null],
    ["parameters: [", "parameters: [{name: since, in: query, schema: {}}, ", null],
    ["{type: integer}", `{${union}}`, null],
    ["[index], properties: {", "[index, hash], properties: {hash: {type: string}, ", null],
  ]);
});

test("breaks of chart values and settings are caught, and additions pass", () => {
  const agent = z.strictObject({ plugin: z.boolean(), port: z.int() });
  const chart = (schema, values) =>
    surfaceOfChart(z.toJSONSchema(z.strictObject({ agent: schema })), { agent: values });
  const usual = { plugin: true, port: 1 };
  const either = z.union([z.boolean(), z.literal("auto")]);
  for (const [schema, values, expected] of [
    [agent.omit({ port: true }), { plugin: true }, "chart values.agent.port is gone"],
    [agent.extend({ plugin: either }), { ...usual, plugin: "auto" }, 'default changed from true to "auto"'],
    [agent.extend({ more: z.string() }), usual, "agent.more is now required"],
    [agent.extend({ plugin: either, more: z.string() }), { ...usual, more: "" }, null],
  ])
    judge(chart(agent, usual), chart(schema, values), expected, JSON.stringify(values));

  const settings = (kinds, usual) => {
    const schema = z.toJSONSchema(z.object({ kinds: z.array(z.enum(kinds)).default(usual) }), {
      io: "input",
    });
    return { settings: { ...shapeOf(schema), flow: "in" } };
  };
  const before = settings(["Job", "Log"], ["Job"]);
  judge(
    before,
    settings(["Job", "Log"], ["Job", "Log"]),
    "settings.kinds has its default changed",
    "an old kind",
  );
  judge(before, settings(["Job", "Log", "Peer"], ["Job", "Peer"]), null, "a new kind");
});

test("a command's breaks are caught, and its additions pass", () => {
  const read = ({
    name = "ls",
    alias = "list",
    args = "[job]",
    flags = "-o, --output <format>",
    change = (o) => o,
  }) => {
    const program = new Command("tutti");
    const option = new Option(flags).choices(["json", "yaml"]).default("json").env("OUT");
    program.command(name).alias(alias).arguments(args).addOption(change(option));
    return surfaceOfCommand(program);
  };
  for (const [edit, expected] of [
    [{ name: "show" }, "command tutti ls is gone"],
    [{ alias: "l" }, "command tutti list is gone"],
    [{ args: "<job>" }, "<1> is now required"],
    [{ flags: "-o, --format <format>" }, "--output is gone"],
    [{ flags: "--output <format>" }, "-o is gone"],
    [{ flags: "-o, --output" }, "was a value, and is a switch"],
    [{ change: (option) => option.choices(["json"]) }, 'lost the value "yaml"'],
    [{ change: (option) => option.default("yaml") }, "default changed"],
    [{ change: (option) => option.env("FORMAT") }, "$OUT is gone"],
    [{ change: () => new Option("-o, --output <format>").makeOptionMandatory() }, "--output is now required"],
    [{ args: "[name] [more...]", flags: "-o, --output [how]" }, null],
    [{ change: (option) => option.choices(["json", "yaml", "wide"]) }, null],
  ])
    judge(read({}), read(edit), expected, `${Object.values(edit)}`);
});

test("a metric that is renamed is caught, whether its name is whole or composed", () => {
  const source = `import { Gauge } from "prom-client";
    new Gauge({ name: "tutti_gpus", help: "GPUs." });
    const perGpu = (name, help) => new Gauge({ name: \`tutti_gpu_\${name}\`, help });
    perGpu("power_watts", "Power drawn.");`;
  judgeEdits(source, surfaceOfMetrics, [
    ['"tutti_gpus"', '"tutti_gpu_count"', "metric tutti_gpus is gone"],
    ['new Gauge({ name: "', '// new Gauge({ name: "', "metric tutti_gpus is gone"],
    ["power_watts", "watts", "metric tutti_gpu_power_watts is gone"],
    ["`tutti_gpu_", "`tutti_device_", "metric tutti_gpu_power_watts is gone"],
    ['perGpu("power', 'perGpu("links", "Links.");\nperGpu("power', null],
  ]);
});

test("the SDK's breaks are caught, and additions and inner renames pass", () => {
  const source = `
    export interface Options { url?: string | URL; mode?: "fast" | "safe"; onEntry?(entry: Entry): void }
    export interface Entry { index: number; parent?: Entry; body: { kind: "a"; a: string } | { kind: "b" } }
    class Inner { #secret = 1; read<T>(from: number, as?: T): Promise<Entry[]> { throw 0 } }
    export class Client { log = new Inner(); constructor(options: Options, inner?: Inner) {} }
    export const VERSION = 1;`;
  const edits = [
    ["export const VERSION", "const VERSION", "SDK.VERSION is gone"],
    ["export interface Entry", "interface Entry", "SDK type Entry is gone"],
    ["export class Client", "export type { Client }; class Client", "SDK.Client is gone"],
    ["url?:", "url:", "url is now required"],
    ["string | URL", "URL", "url was undefined or string or URL"],
    [' | "safe"', "", 'lost the value "safe"'],
    ["read<T>", "get<T>", "read is gone"],
    ["as?: T", "as: T", "argument.2 is now required"],
    ["from: number", "from: string", "argument.1 was number, and is string"],
    ["Promise<Entry[]>", "Entry[]", "result was Promise, and is Array"],
    ["Promise<Entry[]>", "Promise<Entry[] | undefined>", "was Array, and is undefined or Array"],
    ["index: number", "index?: number", "index may now be absent"],
    ["; a: string", "", "body.a is gone"],
    ["onEntry?(entry: Entry)", "onEntry?()", "onEntry().argument.1 is gone"],
    [/Inner/g, "Reader", null],
    [/\bT\b|from|secret/g, "$&2", null],
    ["#secret = 1;", "close(): void {}", null],
    ["as?: T", "as?: T, limit = 1", null],
    ["from: number", "from?: number | string", null],
    ["index: number", "index: number; hash: string", null],
    ['{ kind: "b" }', '{ kind: "b" } | { kind: "c" }', null],
    ['"safe";', '"safe" | "slow"; ca?: string;', null],
    ["(entry: Entry)", "(entry: Entry, index: number)", null],
    ["export const", "export function more(): void {} export const", null],
  ];
  using scratch = mkdtempDisposableSync(join(tmpdir(), "tutti-"));
  const dir = scratch.path;
  const files = [source, ...edits.map(([from, to]) => edited(source, from, to))].map((text, index) => {
    writeFileSync(join(dir, `${index}.mts`), text);
    return join(dir, `${index}.mts`);
  });
  const [before, ...afters] = surfacesOfModules(files);
  for (const [index, [, to, expected]] of edits.entries()) judge(before, afters[index], expected, to);
});

test.run();
