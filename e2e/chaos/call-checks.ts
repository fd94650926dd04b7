/** A call, by the key that was its argument. */
export interface Call {
  key: string;
  /** What its caller learned: the echo of an argument, that it did not run, or nothing. */
  told: { echo: unknown } | "did not run" | "nothing";
}

/** A call runs at most once, only after it is in the write-ahead log, and as its caller was told. */
export function callViolations(calls: Call[], runs: string[], logged: string[]): string[] {
  const runsOf = Map.groupBy(runs, (key) => key);
  const inLog = new Set(logged);
  return calls.flatMap(({ key, told }) => {
    const times = runsOf.get(key)?.length ?? 0;
    const problems = [
      times > 1 && `ran ${times} times`,
      times > 0 && !inLog.has(key) && "ran, and is not in the write-ahead log",
      times > 0 && told === "did not run" && "ran, though its caller was told otherwise",
      typeof told === "object" && (times === 0 || told.echo !== key) && "got an answer that is not its own",
    ];
    return problems.filter(Boolean).map((problem) => `call ${key} ${problem}`);
  });
}
