// A set of ranks as text, such as `0-3,7`, which stays short for thousands of workers.
import { MAX_WORKERS } from "../../crds/schemas/gpujob.ts";

export function parseRanks(text = ""): Set<number> {
  const ranks = new Set<number>();
  for (const [, first, last = first] of text.matchAll(/(\d+)(?:-(\d+))?/g)) {
    for (let rank = Number(first); rank <= Math.min(Number(last), MAX_WORKERS); rank++) ranks.add(rank);
  }
  return ranks;
}

export function formatRanks(ranks: ReadonlySet<number>): string | undefined {
  const starts = [...ranks].filter((rank) => !ranks.has(rank - 1)).sort((a, b) => a - b);
  const runs = starts.map((first) => {
    let last = first;
    while (ranks.has(last + 1)) last++;
    return last > first ? `${first}-${last}` : String(first);
  });
  return runs.join(",") || undefined;
}
