// What a kind's reconciler gives the shared loop in loop.ts.
import type { KubeEvent } from "../../backends/kube/events.ts";
import type { Fact, Health } from "../../core/kube/conditions.ts";
import type { Kind, TuttiObject } from "../../crds/kind.ts";

/** What a reconciler found. The shared loop turns it into one status write, then events. */
export interface Outcome<Status> extends Health {
  /** Fields to change. One set to undefined is removed. */
  status?: Partial<Status>;
  /** The kind's own conditions. */
  conditions?: Fact[];
  /** Recorded only if the status changed, and only once that is written. */
  events?: KubeEvent[];
  againInMs?: number;
}

/** Nothing to report yet. */
export interface NoNews {
  state?: undefined;
  againInMs?: number;
}

/** How a reconciler asks for another look at an object, by its key. */
export interface Triggers {
  add(key: string): void;
  addInBackground(key: string): void;
  addAfter(key: string, delayMs: number): void;
}

export interface Reconciler<Spec, Status> {
  kind: Kind<Spec, Status>;
  /** Runs whenever the object changes, its status included. A throw retries with backoff. */
  reconcile(object: TuttiObject<Spec, Status>): Promise<Outcome<Status> | NoNews>;
  /** Runs for a key that has no object: after a deletion, or when a trigger names one. */
  gone?(key: string): Promise<void>;
  /** Subscribes to whatever else should bring an object back, for the length of the term. */
  watch?(triggers: Triggers): void;
}
