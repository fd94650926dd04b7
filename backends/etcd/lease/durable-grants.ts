import { obstacle } from "../../../core/lease/describe.ts";
import { type Claimant, type Grant, nextMove } from "../../../core/lease/queue.ts";
import type { Etcd } from "../client.ts";
import { EtcdError } from "../errors.ts";
import { encodeRecord } from "../records.ts";
import { put, remove, unchanged } from "../transaction.ts";
import { keys, type LeaseName, QueueBuilder } from "./layout.ts";
import type { LeaseMirror } from "./mirror.ts";
import { enter, join, type LeaseView } from "./transactions.ts";
import { LAG_MS, type LeaseViews } from "./views.ts";

export type Progress = { grants: Grant[] } | { waitingFor: string };

const MOVES_PER_CALL = 8;
/** Far longer than any two replicas' clocks differ, after which the clock alone keeps tokens growing. */
const RETIRED_HEAD_SECONDS = 60 * 60;

/** Places and grants that depend on no connection and no process: those of claims and jobs. */
export class DurableGrants {
  /** Grants made here since the start. */
  granted = 0;
  readonly #etcd: Etcd;
  readonly #mirror: LeaseMirror;
  readonly #views: LeaseViews;

  constructor(etcd: Etcd, mirror: LeaseMirror, views: LeaseViews) {
    this.#etcd = etcd;
    this.#mirror = mirror;
    this.#views = views;
  }

  /** Goes as far towards holding all the Leases as is possible now. Call it again when one of them changes. */
  async pursue(leases: LeaseName[], claimant: Claimant): Promise<Progress> {
    for (let moves = 0; moves < MOVES_PER_CALL; moves++) {
      const seen = this.#views.mirrored(leases);
      const progress = await this.#move(seen, claimant);
      if (progress && "grants" in progress) await this.#mirrored(leases, claimant);
      if (progress) return progress;
      await this.#views.outdated(seen);
    }
    throw new EtcdError("Unavailable", "The Leases kept changing while they were being taken");
  }

  /** Whether the claimant stands in every line, and `pursue` would only say why it waits. */
  mustWait(leases: LeaseName[], claimant: Claimant): boolean {
    try {
      return nextMove(this.#views.mirrored(leases), claimant) === "Wait";
    } catch {
      return false;
    }
  }

  /** Straight from etcd. The grant outlives its Lease object. */
  async grantOf(lease: LeaseName, id: string): Promise<Grant | undefined> {
    const { entries } = await this.#etcd.list(keys.all(lease));
    return new QueueBuilder(entries).build().holders.find((grant) => grant.id === id);
  }

  /** Gives up the claimant's places and grants, as far as the mirror shows them. */
  async withdraw(leases: LeaseName[], id: string): Promise<void> {
    const seen = leases.map((lease) => ({ lease, queue: this.#mirror.queue(lease) }));
    const stored = seen.flatMap(({ lease, queue }) => [
      ...queue.holders.filter((grant) => grant.id === id).map((grant) => keys.grant(lease, grant)),
      ...queue.waiters.filter((waiter) => waiter.id === id).map(() => keys.waiter(lease, id)),
    ]);
    if (stored.length === 0) return;
    await this.#etcd.transact({ apply: stored.map(remove) });
    await this.#views.outdated(seen);
  }

  /** Lets a deleted Lease's last token expire, so that short-lived Leases do not fill etcd. */
  async retire(lease: LeaseName): Promise<void> {
    const { head, headRevision, retired } = this.#mirror.queue(lease);
    if (retired || headRevision === 0) return;
    const leaseId = await this.#etcd.grantLease(RETIRED_HEAD_SECONDS);
    await this.#etcd.transact({
      when: [unchanged(keys.head(lease), headRevision)],
      apply: [put(keys.head(lease), encodeRecord(head), leaseId)],
    });
  }

  /** The caller goes on to report from the mirror, which must not say "granted" and list no holder. */
  #mirrored(leases: LeaseName[], { id }: Claimant): Promise<void> {
    const holds = (lease: LeaseName): boolean =>
      this.#mirror.queue(lease).holders.some((grant) => grant.id === id);
    return this.#mirror.until(leases, () => leases.every(holds), { timeoutMs: LAG_MS });
  }

  async #move(seen: LeaseView[], claimant: Claimant): Promise<Progress | undefined> {
    switch (nextMove(seen, claimant)) {
      case "Enter": {
        const grants = await enter(this.#etcd, seen, claimant);
        this.granted += grants?.length ?? 0;
        return grants && { grants };
      }
      case "Join":
        await join(this.#etcd, seen, claimant);
        return undefined;
      case "Wait": {
        const reasons = seen.flatMap(
          ({ lease, queue, terms }) => obstacle(lease.name, queue, terms, claimant) ?? [],
        );
        return { waitingFor: reasons.join("; ") };
      }
      case "Hold": {
        const found = await Promise.all(seen.map(({ lease }) => this.grantOf(lease, claimant.id)));
        const grants = found.filter((grant) => grant !== undefined);
        if (grants.length === seen.length) return { grants };
        await this.withdraw(
          seen.map(({ lease }) => lease),
          claimant.id,
        );
        return undefined;
      }
    }
  }
}
