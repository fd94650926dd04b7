/** A stretch of time for which a contender had reason to believe that it held a Lease. All on one clock. */
export interface Tenure {
  holder: string;
  token: string;
  askedAt: number;
  from: number;
  until: number;
}

/** What a recorded history shows to have gone wrong. */
export function violations(history: Tenure[], capacity: number): string[] {
  const tenures = history.toSorted((a, b) => a.from - b.from);
  return [...overlaps(tenures, capacity), ...misorderedTokens(tenures, capacity)];
}

function* overlaps(tenures: Tenure[], capacity: number): Generator<string> {
  let current: Tenure[] = [];
  for (const tenure of tenures) {
    current = [...current.filter(({ until }) => until > tenure.from), tenure];
    if (current.length > capacity) yield `held at once by ${current.map(label).join(", ")}`;
  }
}

/** A semaphore's grants may reach their holders in any order, so there only a later request is surely later. */
function* misorderedTokens(tenures: Tenure[], capacity: number): Generator<string> {
  const byToken = tenures.toSorted((a, b) => Number(BigInt(a.token) - BigInt(b.token)));
  const notBefore = (tenure: Tenure): number => (capacity === 1 ? tenure.from : tenure.askedAt);
  let latest: Tenure | undefined;
  for (const [index, tenure] of byToken.entries()) {
    if (tenure.token === byToken[index - 1]?.token) yield `token ${tenure.token} was granted twice`;
    else if (latest && notBefore(latest) > tenure.from) yield `${label(latest)} came after ${label(tenure)}`;
    if (!latest || notBefore(tenure) > notBefore(latest)) latest = tenure;
  }
}

function label({ holder, token }: Tenure): string {
  return `${holder} (${token})`;
}
