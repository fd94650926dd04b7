import { isDeepStrictEqual } from "node:util";
import { EtcdError } from "../../backends/etcd/errors.ts";
import { leaseNamed } from "../../backends/etcd/lease/layout.ts";
import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import { UnreadableRecordError } from "../../backends/etcd/records.ts";
import type { LicenseAuthority } from "../../backends/kaching/authority.ts";
import type { Health } from "../../core/kube/conditions.ts";
import { type Summary, summarize } from "../../core/lease/summary.ts";
import { termsOf } from "../../core/lease/terms.ts";
import { keyOf, refOf } from "../../crds/kubernetes/resource.ts";
import { type Lease, type LeaseStatus, leases } from "../../crds/schemas/lease.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { Outcome, Reconciler, Triggers } from "../runtime/reconciler.ts";
import { settleClaims } from "./claims.ts";
import { Licenses } from "./licenses.ts";

/** However busy a Lease is, its holders are copied to its status this seldom. */
const MIRROR_EVERY_MS = 2000;
const GATHER_CHANGES_MS = 100;
/** A shorter outage of etcd is not worth a write to every Lease. */
const OUTAGE_MS = 2000;

/** Holds claims, keeps licences, and mirrors etcd into status. Clients' grants never depend on it. */
export class LeaseReconciler implements Reconciler<Lease["spec"], LeaseStatus> {
  readonly kind = leases;
  readonly #store: LeaseStore;
  readonly #leadership: Leadership;
  readonly #licenses: Licenses;
  readonly #mirroredAt = new Map<string, number>();
  #triggers: Triggers | undefined;

  constructor(store: LeaseStore, authorities: LicenseAuthority[], leadership: Leadership) {
    this.#store = store;
    this.#leadership = leadership;
    this.#licenses = new Licenses(authorities, (key) => this.#triggers?.add(key));
  }

  watch(triggers: Triggers): void {
    const { mirror } = this.#store;
    const { informers, signal } = this.#leadership;
    // What etcd knows includes Leases that were deleted while no one led.
    const revisitAll = (): void => {
      const objects = [...informers.of(leases).values()].map(({ metadata }) => metadata);
      for (const lease of [...objects, ...mirror.leases().map(({ lease }) => lease)]) {
        triggers.addAfter(keyOf(lease), mirror.failure ? OUTAGE_MS : 0);
      }
    };
    this.#triggers = triggers;
    mirror.onChange((lease) => triggers.addAfter(keyOf(lease), GATHER_CHANGES_MS), signal);
    mirror.onHealthChange(revisitAll, signal);
    revisitAll();
  }

  async reconcile(object: Lease): Promise<Outcome<LeaseStatus>> {
    const now = Date.now();
    const { license, againInMs } = this.#licenses.look(object, now);
    const terms = termsOf({ ...object, status: { ...object.status, license } }, now);
    const name = leaseNamed(object.metadata);
    try {
      const waiting = await settleClaims({ store: this.#store, kube: this.#leadership.kube }, name, object);
      const health = healthOf(terms.closed, license, waiting);
      const summary = this.#throttled(object, summarize(this.#store.mirror.queue(name), terms), health);
      return { ...health, status: { ...summary, license }, againInMs };
    } catch (error) {
      return {
        ...failureOf(error),
        status: { license },
        againInMs: Math.min(againInMs ?? OUTAGE_MS, OUTAGE_MS),
      };
    }
  }

  async gone(key: string): Promise<void> {
    const name = leaseNamed(refOf(key));
    this.#licenses.forget(key);
    this.#mirroredAt.delete(key);
    if (this.#store.mirror.failure) return;
    await settleClaims({ store: this.#store, kube: this.#leadership.kube }, name, undefined);
    await this.#store.durable.retire(name);
  }

  /** The summary, unless it alone would cause a write too soon after the last. */
  #throttled({ metadata, status }: Lease, summary: Summary, { reason }: Health): Summary {
    const key = keyOf(metadata);
    if (isDeepStrictEqual({ ...status, ...summary }, status)) return summary;
    const ready = status.conditions.find(({ type }) => type === "Ready");
    const writingAnyway = status.observedGeneration !== metadata.generation || ready?.reason !== reason;
    const waitMs = (this.#mirroredAt.get(key) ?? -Infinity) + MIRROR_EVERY_MS - performance.now();
    if (waitMs > 0 && !writingAnyway) {
      this.#triggers?.addAfter(key, waitMs);
      return {};
    }
    this.#mirroredAt.set(key, performance.now());
    return summary;
  }
}

function healthOf(
  closed: string | undefined,
  license: LeaseStatus["license"],
  waitingClaims: string[],
): Health {
  if (closed && license?.state === "Pending")
    return { state: "Reconciling", reason: "LicensePending", message: closed };
  if (closed) {
    const reason = license?.state === "Unreachable" ? "AuthorityUnreachable" : "LicenseRefused";
    return { state: "Stalled", reason, message: closed };
  }
  if (waitingClaims.length > 0) {
    return { state: "Reconciling", reason: "ClaimWaiting", message: `in line: ${waitingClaims.join(", ")}` };
  }
  return { state: "Ready", reason: license?.state === "Grace" ? "LicenseInGrace" : "Serving" };
}

function failureOf(error: unknown): Health {
  if (error instanceof UnreadableRecordError)
    return { state: "Stalled", reason: "Unreadable", message: error.message };
  if (error instanceof EtcdError)
    return { state: "Reconciling", reason: "EtcdUnavailable", message: error.message };
  throw error;
}
