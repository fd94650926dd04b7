// A Lease's queue as its `status` shows it.
import { type LeaseStatus, LISTED_HOLDERS } from "../../crds/schemas/lease.ts";
import { available, type Queue, type Terms } from "./queue.ts";

export type Summary = Pick<LeaseStatus, "holders" | "held" | "available" | "waiting">;

export function summarize(queue: Queue, terms: Terms): Summary {
  const holders = queue.holders
    .toSorted((a, b) => Number(BigInt(a.token) - BigInt(b.token)))
    .slice(0, LISTED_HOLDERS)
    .map(({ holder, token, since }) => ({ holder, token, since }));
  return {
    holders,
    held: queue.holders.length,
    available: available(queue, terms),
    waiting: queue.waiters.length,
  };
}
