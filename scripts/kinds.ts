import { globSync } from "node:fs";
import type { Kind } from "../crds/kind.ts";

/** Every kind that `crds/schemas/` declares. */
export async function allKinds(): Promise<Kind[]> {
  const files = globSync(`${import.meta.dirname}/../crds/schemas/*.ts`).filter(
    (file) => !file.endsWith(".test.ts"),
  );
  const modules: object[] = await Promise.all(files.map((file) => import(file)));
  return modules
    .flatMap(Object.values)
    .filter((value): value is Kind => typeof value?.shortName === "string")
    .sort((one, other) => one.kind.localeCompare(other.kind));
}
