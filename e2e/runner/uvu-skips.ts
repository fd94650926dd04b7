export interface Skip {
  file: string;
  /** Absent when the whole file is skipped. */
  test?: string;
  reason: string;
}

type OwnSkip = Omit<Skip, "file">;

const MARK = "SKIPPED ";

/** Tells the runner, from a test file's process. */
export function reportSkip(skip: OwnSkip): void {
  console.log(`\n${MARK}${JSON.stringify(skip)}`);
}

export function skipsIn(output: string): OwnSkip[] {
  const lines = output.split("\n").filter((line) => line.startsWith(`${MARK}{`));
  return lines.map((line) => JSON.parse(line.slice(MARK.length)));
}

/** Each reason once, above the tests that it kept from running. */
export function describeSkips(skips: Skip[]): string {
  const reasons = [...new Set(skips.map(({ reason }) => reason))];
  const lines = reasons.flatMap((reason) => [
    `Skipped: ${reason}`,
    ...skips
      .filter((skip) => skip.reason === reason)
      .map(({ file, test }) => `  ${file}: ${test ?? "every test"}`),
  ]);
  return lines.join("\n");
}
