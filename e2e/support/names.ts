import { randomBytes } from "node:crypto";

/** On every namespace and node that a test makes, so that they can be removed from a cluster that lives on. */
export const TEST_LABEL = "sandbox.tutti.dev/test";

export function uniqueName(stem: string): string {
  return `${stem}-${randomBytes(3).toString("hex")}`;
}
