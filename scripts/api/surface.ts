// Gathers the API from what is published and from package.json's entry points, so that source files may move.
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { z } from "zod";
import { configSchema } from "../../operator/config.ts";
import manifest from "../../package.json" with { type: "json" };
import { run } from "../../sandbox/process/run.ts";
import { surfaceOfMetrics } from "./metrics.ts";
import { shapeOf, surfaceOfChart, surfaceOfDefinition, surfaceOfOpenApi } from "./schemas.ts";
import { surfacesOfModules } from "./sdk.ts";
import type { Surface } from "./shape.ts";

const ROOT = join(import.meta.dirname, "..", "..");
const NOT_SHIPPED = ["{node_modules,dist,e2e,bench,scripts,examples}/**", "**/*.test.ts"];

function read(pattern: string): string[] {
  const files = globSync(pattern, { cwd: ROOT, exclude: NOT_SHIPPED }).sort();
  if (files.length === 0) throw new Error(`no file matches ${pattern}`);
  return files.map((file) => readFileSync(join(ROOT, file), "utf8"));
}

async function commandsOf(program: string): Promise<Surface> {
  const args = ["--import", import.meta.resolve("./print-commands.ts"), join(ROOT, program)];
  return JSON.parse(await run(process.execPath, args));
}

export async function currentSurface(): Promise<Surface> {
  const commands = Promise.all([...new Set(Object.values(manifest.bin))].map(commandsOf));
  const sdk = manifest.exports["./sdk"].default.replace(/^\.\/dist\/npm\/(.*)\.js$/, "$1.ts");
  const [values = ""] = read("charts/tutti/values.yaml");
  const surfaces: Surface[] = [
    ...read("crds/*.yaml").map((text) => surfaceOfDefinition(parse(text))),
    ...read("docs/**/openapi.json").map((text) => surfaceOfOpenApi(JSON.parse(text))),
    ...surfacesOfModules([join(ROOT, sdk)]),
    { settings: { ...shapeOf(z.toJSONSchema(configSchema, { io: "input" })), flow: "in" } },
    ...read("charts/tutti/values.schema.json").map((text) => surfaceOfChart(JSON.parse(text), parse(values))),
    ...read("**/*.ts").map(surfaceOfMetrics),
    Object.fromEntries(Object.keys(manifest.bin).map((name) => [`program ${name}`, {}])),
    ...(await commands),
  ];
  return Object.assign({}, ...surfaces);
}
