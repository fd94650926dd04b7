import { test } from "uvu";

/** A test that starts at once and is reported in its turn, for those that mostly wait and share nothing. */
export function testAlongside(name: string, body: () => Promise<void>): void {
  const outcome = body();
  outcome.catch(() => {});
  test(name, () => outcome);
}
