import type { Terms } from "../../../core/lease/queue.ts";
import { LeaseRefusal } from "../../../core/lease/refusal.ts";
import type { Etcd } from "../client.ts";
import { keys, type LeaseName, QueueBuilder } from "./layout.ts";
import type { LeaseMirror, TermsLookup } from "./mirror.ts";
import type { LeaseView } from "./transactions.ts";

/** A watch is this late only when something is wrong; the sleeper then looks again regardless. */
export const LAG_MS = 1000;

/** Pairs each Lease's queue with its terms. */
export class LeaseViews {
  readonly #etcd: Etcd;
  readonly #mirror: LeaseMirror;
  readonly #lookup: TermsLookup;

  constructor(etcd: Etcd, mirror: LeaseMirror, lookup: TermsLookup) {
    this.#etcd = etcd;
    this.#mirror = mirror;
    this.#lookup = lookup;
  }

  terms(lease: LeaseName): Terms {
    const terms = this.#lookup(lease);
    if (terms) return terms;
    throw new LeaseRefusal("NotFound", `Lease ${lease.name} does not exist in namespace ${lease.namespace}`);
  }

  mirrored(leases: LeaseName[]): LeaseView[] {
    return leases.map((lease) => ({ lease, terms: this.terms(lease), queue: this.#mirror.queue(lease) }));
  }

  /** Straight from etcd, for answers that no transaction checks. */
  fresh(leases: LeaseName[]): Promise<LeaseView[]> {
    return Promise.all(
      leases.map(async (lease) => {
        const { entries } = await this.#etcd.list(keys.all(lease));
        return { lease, terms: this.terms(lease), queue: new QueueBuilder(entries).build() };
      }),
    );
  }

  /** Resolves once the mirror has moved on from what was seen. */
  outdated(seen: Pick<LeaseView, "lease" | "queue">[]): Promise<void> {
    const moved = (): boolean => seen.some(({ lease, queue }) => this.#mirror.queue(lease) !== queue);
    const leases = seen.map(({ lease }) => lease);
    return this.#mirror.until(leases, moved, { timeoutMs: LAG_MS });
  }
}
