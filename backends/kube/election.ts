import { messageOf } from "../../core/lib/errors.ts";
import { type ElectionLease, electionLeases } from "../../crds/kubernetes/builtin.ts";
import type { ObjectRef } from "../../crds/kubernetes/resource.ts";
import { pause } from "../clock/pause.ts";
import type { KubeClient } from "./client.ts";
import { hasStatus, unless } from "./errors.ts";
import type { WarningLogger } from "./informer.ts";

/** One unbroken stretch of leadership. */
export interface Term {
  /** Aborts when the term ends. */
  signal: AbortSignal;
  /** Throws once the local deadline has passed, even if no timer has fired yet. Call it just before a write. */
  assertLeading(): void;
}

export interface ElectionOptions {
  lease: ObjectRef;
  identity: string;
  leaseSeconds: number;
  log: WarningLogger;
}

/** Leader election on a Kubernetes Lease. All timing is by the local monotonic clock, never by stored times. */
export class Election {
  readonly #kube: KubeClient;
  readonly #options: ElectionOptions;
  /** A leader stops after two thirds of its lease, so its last writes land before a successor starts. */
  readonly #trustMs: number;
  readonly #pollMs: number;
  #seen: { lease: ElectionLease; since: number } | undefined;
  #deadline = 0;

  constructor(kube: KubeClient, options: ElectionOptions) {
    this.#options = options;
    this.#trustMs = (options.leaseSeconds * 2000) / 3;
    this.#pollMs = Math.min(500, this.#trustMs / 10);
    this.#kube = kube.with({ deadlineMs: this.#trustMs / 2 });
  }

  get leading(): boolean {
    return performance.now() < this.#deadline;
  }

  /** Calls `lead` for each term won, until `signal` aborts. `lead` must return soon after its term ends. */
  async run(lead: (term: Term) => Promise<void>, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      if (await this.#claim()) await this.#serve(lead, signal);
      await pause(this.#pollMs, signal);
    }
  }

  async #serve(lead: (term: Term) => Promise<void>, stop: AbortSignal): Promise<void> {
    const ended = new AbortController();
    const signal = AbortSignal.any([stop, ended.signal]);
    const assertLeading = (): void => {
      if (!this.leading) ended.abort(new Error("this replica is no longer the leader"));
      signal.throwIfAborted();
    };
    const watchdog = setInterval(() => this.leading || ended.abort(new Error("the lease ran out")), 100);
    const work = lead({ signal, assertLeading })
      .catch((err: unknown) => signal.aborted || this.#options.log.warn({ err }, "the leader's work failed"))
      .finally(() => ended.abort());
    for (await pause(4 * this.#pollMs, signal); !signal.aborted; await pause(4 * this.#pollMs, signal)) {
      if (this.leading) await this.#claim();
    }
    await work;
    clearInterval(watchdog);
    if (this.leading) await this.#release();
  }

  async #claim(): Promise<boolean> {
    const started = performance.now();
    try {
      const lease = await this.#writeIfFree();
      if (!lease) {
        this.#deadline = 0;
        return false;
      }
      this.#seen = { lease, since: performance.now() };
      this.#deadline = started + this.#trustMs;
      return true;
    } catch (error) {
      if (!hasStatus(error, 409))
        this.#options.log.warn({ error: messageOf(error) }, "cannot reach the leader lease");
      return false;
    }
  }

  /** Undefined while another replica holds the lease. */
  async #writeIfFree(): Promise<ElectionLease | undefined> {
    const { lease: ref, identity, leaseSeconds } = this.#options;
    const current = await this.#kube.get(electionLeases, ref);
    if (current && current.metadata.resourceVersion !== this.#seen?.lease.metadata.resourceVersion) {
      this.#seen = { lease: current, since: performance.now() };
    }
    // Someone who deletes the Lease does not thereby stop its holder, so the last sight of it still counts.
    const {
      holderIdentity,
      leaseDurationSeconds = leaseSeconds,
      leaseTransitions = 0,
    } = this.#seen?.lease.spec ?? {};
    const mine = holderIdentity === identity;
    const expired = performance.now() - (this.#seen?.since ?? 0) > leaseDurationSeconds * 1000;
    if (holderIdentity && !mine && !expired) return undefined;

    const now = new Date().toISOString().replace("Z", "000Z");
    const takeover = mine ? {} : { acquireTime: now, leaseTransitions: current ? leaseTransitions + 1 : 0 };
    const spec = {
      holderIdentity: identity,
      leaseDurationSeconds: leaseSeconds,
      renewTime: now,
      ...takeover,
    };
    if (!current) return this.#kube.create(electionLeases, { metadata: { ...ref }, spec });
    return this.#kube.patch(electionLeases, ref, {
      metadata: { resourceVersion: current.metadata.resourceVersion },
      spec,
    });
  }

  async #release(): Promise<void> {
    this.#deadline = 0;
    const release = this.#kube.patch(electionLeases, this.#options.lease, [
      { op: "test", path: "/spec/holderIdentity", value: this.#options.identity },
      { op: "replace", path: "/spec/holderIdentity", value: "" },
    ]);
    await unless(release, 404, 422).catch((error: unknown) =>
      this.#options.log.warn({ error: messageOf(error) }, "cannot release the leader lease; it will expire"),
    );
  }
}
