import { randomUUID } from "node:crypto";
import { MAX_OPEN_ACQUISITIONS } from "../../../core/lease/limits.ts";
import type { Grant } from "../../../core/lease/queue.ts";
import { LeaseRefusal } from "../../../core/lease/refusal.ts";
import type { Etcd } from "../client.ts";
import { ReplicaLease } from "../replica-lease.ts";
import { type Entry, present, read, remove } from "../transaction.ts";
import { type Acquired, Acquisition, type AcquisitionDeps, type WaitLimit } from "./acquisition.ts";
import { DurableGrants } from "./durable-grants.ts";
import { GrantSerializer } from "./grant-serializer.ts";
import { GrantTimers } from "./grant-timers.ts";
import { grantOf, keys, type LeaseName } from "./layout.ts";
import { LeaseMirror, type TermsLookup } from "./mirror.ts";
import { LeaseViews } from "./views.ts";

export interface Caller {
  user: string;
  /** Asked only when the grant is someone else's. */
  isAdmin(): Promise<boolean>;
}

/** Locks, semaphores and barriers. Any number of replicas may each have a store on the same etcd. */
export class LeaseStore {
  readonly mirror: LeaseMirror;
  readonly durable: DurableGrants;
  readonly termsOf: TermsLookup;
  readonly #deps: AcquisitionDeps;
  #granted = 0;

  /** Whoever supplies `lookup` calls `mirror.touch` when a Lease's terms change. */
  constructor(etcd: Etcd, lookup: TermsLookup) {
    const mirror = new LeaseMirror(lookup);
    const views = new LeaseViews(etcd, mirror, lookup);
    const replicaLease = new ReplicaLease(etcd);
    this.mirror = mirror;
    this.termsOf = lookup;
    this.#deps = {
      etcd,
      mirror,
      views,
      replicaLease,
      timers: new GrantTimers(etcd),
      serializer: new GrantSerializer(),
    };
    this.durable = new DurableGrants(etcd, mirror, views);
  }

  /** This replica's grants since its start, and the clients that wait on it now. */
  get counts(): { granted: number; waiting: number } {
    return { granted: this.#granted + this.durable.granted, waiting: this.#deps.replicaLease.present.size };
  }

  async run(signal: AbortSignal): Promise<void> {
    const { etcd, mirror, replicaLease } = this.#deps;
    const sweep = async (replicaLeaseId: string): Promise<void> => {
      for (const { lease, builder } of mirror.leases()) {
        for (const { id } of builder.waitersOfReplica(replicaLeaseId)) {
          if (!replicaLease.present.has(id)) await etcd.transact({ apply: [remove(keys.waiter(lease, id))] });
        }
      }
    };
    await Promise.all([mirror.run(etcd, signal), replicaLease.run(sweep, signal)]);
  }

  /** All of the Leases or none, each for its TTL. */
  async acquire(
    leases: LeaseName[],
    who: { holder: string; owner: string },
    limit: WaitLimit,
  ): Promise<Acquired> {
    if (this.#deps.replicaLease.present.size >= MAX_OPEN_ACQUISITIONS) {
      throw new LeaseRefusal("QueueFull", `This replica has ${MAX_OPEN_ACQUISITIONS} waiters, the limit`);
    }
    const claimant = { id: randomUUID(), kind: "Client", holder: who.holder, owner: who.owner } as const;
    const acquired = await new Acquisition(this.#deps, leases, claimant, limit).run();
    this.#granted += leases.length;
    return acquired;
  }

  /** The grant then lasts for its TTL from before this call. */
  async renew(lease: LeaseName, token: string, caller: Caller): Promise<Grant> {
    const { etcd } = this.#deps;
    const { entries } = await etcd.list(keys.token(lease, token));
    const { grant, timerId } = await checkedGrant(lease, token, entries[0], caller);
    const terms = this.termsOf(lease);
    if (terms?.uid !== grant.leaseUid) throw new LeaseRefusal("GrantGone", `Lease ${lease.name} was deleted`);
    if (terms.closed) throw new LeaseRefusal("GrantGone", `Lease ${lease.name} is closed: ${terms.closed}`);
    if ((await etcd.keepAlive(timerId)) === 0) throw grantGone(lease, token);
    return grant;
  }

  async release(lease: LeaseName, token: string, caller: Caller): Promise<void> {
    const { etcd, timers } = this.#deps;
    const own = keys.grant(lease, { token, owner: caller.user });
    const { succeeded, results } = await etcd.transact({
      when: [present(own)],
      apply: [remove(own)],
      otherwise: [read(keys.token(lease, token))],
    });
    let released = results[0]?.[0];
    if (!succeeded) {
      const { grant } = await checkedGrant(lease, token, released, caller);
      released = (await etcd.transact({ apply: [remove(keys.grant(lease, grant))] })).results[0]?.[0];
    }
    if (!released) throw grantGone(lease, token);
    if (released.leaseId) timers.giveBack(released.leaseId);
    this.mirror.released(released);
  }
}

async function checkedGrant(
  lease: LeaseName,
  token: string,
  entry: Entry | undefined,
  caller: Caller,
): Promise<{ grant: Grant; timerId: string }> {
  if (!entry) throw grantGone(lease, token);
  const grant = grantOf(entry);
  if (grant.owner !== caller.user && !(await caller.isAdmin())) {
    throw new LeaseRefusal("NotGrantee", `Grant ${token} of Lease ${lease.name} is not ${caller.user}'s`);
  }
  if (entry.leaseId) return { grant, timerId: entry.leaseId };
  const remedy = grant.kind === "Claim" ? "it is removed from spec.claims" : "the job's pods are gone";
  throw new LeaseRefusal("Managed", `${grant.holder} holds Lease ${lease.name} until ${remedy}`);
}

function grantGone({ name }: LeaseName, token: string): LeaseRefusal {
  return new LeaseRefusal("GrantGone", `Grant ${token} of Lease ${name} has expired or was released`);
}
