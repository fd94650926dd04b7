import type { Context, Feature } from "./feature.ts";

/** Makes the features that the configuration turns on, and hands each what it needs of the others. */
export async function startFeatures(_context: Context): Promise<Feature[]> {
  return [];
}
