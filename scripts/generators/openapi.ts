import { globSync } from "node:fs";
import { describeRoutes } from "../../gateway/http/openapi.ts";
import type { Route } from "../../gateway/http/route.ts";
import manifest from "../../package.json" with { type: "json" };

/** Describes the `routes` that each `routes.ts` and `*-routes.ts` in a folder of `gateway/` exports. */
export async function generate(): Promise<Record<string, string>> {
  const files = globSync(`${import.meta.dirname}/../../gateway/*/*routes.ts`);
  const modules: { routes?: Route[] }[] = await Promise.all(files.map((file) => import(file)));
  const document = describeRoutes(
    modules.flatMap(({ routes = [] }) => routes),
    manifest.version,
  );
  return { "docs/reference/openapi.json": `${JSON.stringify(document, null, 2)}\n` };
}
