// What a gang adds to each of its namespace's ResourceQuotas, counted as the API server will count it.
import type { ResourceQuota } from "../../crds/kubernetes/builtin.ts";
import type { ResourceList } from "../../crds/kubernetes/pod.ts";
import { addCount } from "../lib/collections.ts";
import { parseQuantity } from "../lib/quantity.ts";
import { satisfies } from "../scheduling/input/selectors.ts";
import type { Charges, QuotaLimits, Requirement, Resources } from "../scheduling/types.ts";
import type { References } from "./references.ts";

export interface Usage {
  workers: number;
  /** Of each pod, with its GPUs. */
  requests: Resources;
  limits: Resources;
  references: References;
  priorityClass: string | undefined;
  /** The DRA claims of each worker, and their devices by class. */
  resourceClaims: number;
  devices: Record<string, number>;
  wekaClaims: number;
  needsService: boolean;
}

const MOST = 2 ** 62;
const WEKA_CLAIM_BYTES = 2 ** 20;

/** A quota's name has no slash, so the two parts can be told apart again. */
const keyOf = ({ metadata }: ResourceQuota, resource: string): string => `${metadata.name}/${resource}`;

/** A changed limit is enforced only once it shows in `status`, and soon will be until then, so both count. */
const resourcesOf = ({ spec, status }: ResourceQuota): string[] =>
  Object.keys({ ...spec.hard, ...status.hard });

function amountOf(resource: string, list: ResourceList | undefined, absent: number): number {
  const quantity = list?.[resource];
  if (quantity === undefined) return absent;
  return Math.round(Math.min(parseQuantity(quantity), MOST) * (isCpu(resource) ? 1000 : 1));
}

export function isCpu(resource: string): boolean {
  return /^(requests\.|limits\.)?cpu$/.test(resource);
}

export function limitsOf(quotas: readonly ResourceQuota[]): QuotaLimits {
  const limits = quotas.flatMap((quota) =>
    resourcesOf(quota).map((resource) => {
      const hard = Math.min(
        amountOf(resource, quota.spec.hard, MOST),
        amountOf(resource, quota.status.hard, MOST),
      );
      return [keyOf(quota, resource), { hard, used: amountOf(resource, quota.status.used, 0) }] as const;
    }),
  );
  return new Map(limits);
}

export function chargesOf(usage: Usage, quotas: readonly ResourceQuota[]): Charges | undefined {
  const [ofPods, ofOthers] = [podAmounts(usage), otherAmounts(usage)];
  const charges = quotas.flatMap((quota) => {
    const scopes = [
      ...(quota.spec.scopes ?? []).map((scopeName) => ({ scopeName, operator: "Exists" })),
      ...(quota.spec.scopeSelector?.matchExpressions ?? []),
    ];
    if (!scopes.every(({ scopeName, ...test }) => inScope(usage, { key: scopeName, ...test }))) return [];
    return resourcesOf(quota).flatMap((resource) => {
      const amount = ofPods.get(resource) ?? (scopes.length === 0 ? ofOthers.get(resource) : 0);
      return amount ? [[keyOf(quota, resource), amount] as const] : [];
    });
  });
  return charges.length > 0 ? Object.fromEntries(charges) : undefined;
}

function inScope({ references, priorityClass, requests, limits }: Usage, scope: Requirement): boolean {
  if (scope.key === "PriorityClass") return satisfies(priorityClass, scope);
  const bestEffort = [requests, limits].every(({ cpu, memory }) => !cpu && !memory);
  const holds: Record<string, boolean> = {
    Terminating: references.terminating,
    NotTerminating: !references.terminating,
    BestEffort: bestEffort,
    NotBestEffort: !bestEffort,
    CrossNamespacePodAffinity: references.crossNamespaceAffinity,
  };
  return holds[scope.key] ?? false;
}

function podAmounts({ workers, requests, limits }: Usage): Map<string, number> {
  const each = new Map([
    ["pods", 1],
    ["count/pods", 1],
  ]);
  for (const [name, amount] of Object.entries(requests)) each.set(`requests.${name}`, amount);
  // Kubernetes accepts a quota on an extended resource's bare name or its limits, and never charges it.
  for (const [name, amount] of Object.entries(requests)) if (!name.includes("/")) each.set(name, amount);
  for (const name of ["cpu", "memory", "ephemeral-storage"]) each.set(`limits.${name}`, limits[name] ?? 0);
  return new Map(each.entries().map(([name, amount]) => [name, amount * workers]));
}

function otherAmounts({ workers, references, ...usage }: Usage): Map<string, number> {
  const amounts = new Map<string, number>();
  const addClaims = (count: number, bytes: number, storageClass?: string): void => {
    for (const prefix of ["", ...(storageClass ? [`${storageClass}.storageclass.storage.k8s.io/`] : [])]) {
      addCount(amounts, `${prefix}persistentvolumeclaims`, count);
      addCount(amounts, `${prefix}requests.storage`, count * bytes);
    }
    addCount(amounts, "count/persistentvolumeclaims", count);
  };
  addClaims(usage.wekaClaims, WEKA_CLAIM_BYTES);
  for (const { resources, storageClassName } of references.ephemeralClaims)
    addClaims(workers, amountOf("storage", resources?.requests, 0), storageClassName);
  for (const name of ["services", "count/services"]) addCount(amounts, name, Number(usage.needsService));
  addCount(amounts, "count/resourceclaims.resource.k8s.io", workers * usage.resourceClaims);
  for (const [deviceClass, count] of Object.entries(usage.devices))
    addCount(amounts, `${deviceClass}.deviceclass.resource.k8s.io/devices`, workers * count);
  return amounts;
}
