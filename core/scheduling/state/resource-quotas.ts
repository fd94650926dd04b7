import { isDeepStrictEqual } from "node:util";
import { isCpu } from "../../gpujob/quota-charges.ts";
import type { Gang, QuotaLimits, Wait } from "../types.ts";
import type { Job } from "./queue.ts";

/** One limit of one ResourceQuota that a gang would exceed. */
export interface Excess {
  key: string;
  need: number;
  hard: number;
}

export const isStopping = ({ gang }: Job): boolean => gang.state.phase === "stopping";

/** Each namespace's ResourceQuotas, and the gangs that have, or are about to have, a share of them. */
export class ResourceQuotas {
  readonly limits = new Map<string, QuotaLimits>();
  readonly #charged = new Map<string, Set<Job>>();

  /** Says whether anything changed. */
  set(namespace: string, limits: QuotaLimits): boolean {
    if (isDeepStrictEqual(this.limits.get(namespace) ?? new Map(), limits)) return false;
    if (limits.size > 0) this.limits.set(namespace, limits);
    else this.limits.delete(namespace);
    return true;
  }

  charge(job: Job): void {
    const { namespace, charges } = job.gang;
    if (charges) this.#charged.set(namespace, (this.#charged.get(namespace) ?? new Set()).add(job));
  }

  refund(job: Job): void {
    const jobs = this.#charged.get(job.gang.namespace);
    if (jobs?.delete(job) && jobs.size === 0) this.#charged.delete(job.gang.namespace);
  }

  /** The first limit that has no room for the gang, once the jobs that are `gone` have ended. */
  excessOf(gang: Gang, gone?: (job: Job) => boolean): Excess | undefined {
    for (const key in gang.charges) {
      const need = gang.charges[key] ?? 0;
      const limit = this.limits.get(gang.namespace)?.get(key);
      if (limit && need > limit.hard - this.#taken(gang, key, limit.used, gone))
        return { key, need, hard: limit.hard };
    }
    return undefined;
  }

  /** The same, were nothing else in the namespace. */
  excessAlone({ namespace, charges = {} }: Gang): Excess | undefined {
    return Object.entries(charges)
      .map(([key, need]) => ({ key, need, hard: this.limits.get(namespace)?.get(key)?.hard ?? need }))
      .find(({ need, hard }) => need > hard);
  }

  /** While a gang's pods are being made, those that exist are in Kubernetes' count as well as in ours. */
  mayCountTwice(namespace: string): boolean {
    const jobs = this.#charged.get(namespace) ?? new Set<Job>();
    return jobs.values().some(({ gang: { state } }) => state.phase === "placed" && !state.inQuotaStatus);
  }

  /** `used` is Kubernetes' own count. It lacks the gangs whose pods are still to be made, and may be behind. */
  #taken({ id, namespace }: Gang, key: string, used: number, gone?: (job: Job) => boolean): number {
    let [staying, leaving, coming] = [0, 0, 0];
    for (const job of this.#charged.get(namespace) ?? []) {
      const { charges, state } = job.gang;
      const amount = job.gang.id === id ? 0 : (charges?.[key] ?? 0);
      const counted = state.phase !== "waiting" && state.inQuotaStatus;
      if (gone?.(job)) leaving += counted ? amount : 0;
      else if (counted) staying += amount;
      else coming += amount;
    }
    return Math.max(used - leaving, staying) + coming;
  }
}

/** It leaves out how much is in use, since each change of a message is a write. */
export function quotaWait({ key, need, hard }: Excess): Wait {
  const slash = key.indexOf("/");
  const [quota, resource] = [key.slice(0, slash), key.slice(slash + 1)];
  const allowed = `the ResourceQuota ${quota} allows ${formatAmount(resource, hard)}`;
  return {
    reason: "ResourceQuota",
    message: `needs ${formatAmount(resource, need)} of ${resource}; ${allowed}${need > hard ? "" : ", and too little of that is left"}`,
  };
}

function formatAmount(resource: string, amount: number): string {
  if (isCpu(resource)) return String(amount / 1000);
  const power = [4, 3, 2].find((each) => amount > 0 && amount % 1024 ** each === 0);
  return power && /memory|storage$|hugepages/.test(resource)
    ? `${amount / 1024 ** power}${" KMGT"[power]}i`
    : String(amount);
}
