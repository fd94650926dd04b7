import { clip } from "../../crds/fields.ts";
import type { Condition } from "../../crds/kind.ts";

/** An object's health in one of three words, and why. */
export interface Health {
  state: "Ready" | "Reconciling" | "Stalled";
  reason: string;
  message?: string;
}

export interface Fact {
  type: string;
  holds: boolean;
  reason: string;
  message?: string;
}

/** The three conditions that kstatus reads. Exactly one holds, since it believes the first that does. */
export function healthFacts({ state, reason, message }: Health): Fact[] {
  return (["Ready", "Reconciling", "Stalled"] as const).map((type) => ({
    type,
    holds: type === state,
    reason,
    message: type === state || type === "Ready" ? message : "",
  }));
}

/** Sets these conditions and keeps the others. A transition time moves only when the truth does. */
export function mergeConditions(
  current: Condition[],
  facts: Fact[],
  seen: { now: number; generation: number },
): Condition[] {
  const merged = new Map(current.map((condition) => [condition.type, condition]));
  for (const { type, holds, reason, message = "" } of facts) {
    const status = holds ? "True" : "False";
    const earlier = merged.get(type);
    merged.set(type, {
      type,
      status,
      reason,
      message: clip(message),
      lastTransitionTime:
        earlier?.status === status
          ? earlier.lastTransitionTime
          : new Date(seen.now).toISOString().replace(/\.\d+/, ""),
      observedGeneration: seen.generation,
    });
  }
  return [...merged.values()];
}
