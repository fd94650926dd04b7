import { available, type Claimant, countAhead, type Queue, type Terms } from "./queue.ts";

const NAMED_HOLDERS = 3;

/** What keeps a claimant from a Lease, or nothing when this Lease does not. */
export function obstacle(name: string, queue: Queue, terms: Terms, claimant: Claimant): string | undefined {
  if (terms.closed) return `Lease ${name} is closed: ${terms.closed}`;
  const free = available(queue, terms);
  if (terms.mode === "Barrier")
    return `${terms.capacity - free} of ${terms.capacity} have arrived at ${name}`;
  const ahead = countAhead(queue, terms, claimant);
  if (ahead < free) return undefined;
  const holders = queue.holders.slice(0, NAMED_HOLDERS).map(({ holder }) => holder);
  const more =
    queue.holders.length > NAMED_HOLDERS ? ` and ${queue.holders.length - NAMED_HOLDERS} more` : "";
  const state = holders.length > 0 ? `held by ${holders.join(", ")}${more}` : "free";
  return `Lease ${name} is ${state}${ahead > 0 ? `, with ${ahead} waiting ahead` : ""}`;
}
