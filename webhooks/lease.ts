import { type AuthoritySettings, notOffered, serves } from "../backends/kaching/settings.ts";
import { HOLDERS } from "../core/lease/api.ts";
import { type Lease, leases } from "../crds/schemas/lease.ts";
import { type Admission, type Check, defineWebhook } from "./framework/webhook.ts";

export const leaseWebhook = defineWebhook({ kind: leases, operations: ["CREATE", "UPDATE"] });

/** Only what a change adds is checked, so an author who may not hold a Lease can still edit the rest of it. */
export function checkLease(authorities: AuthoritySettings[]): Check<Lease["spec"]> {
  return async (admission) => {
    const { namespace, name, object, previous } = admission;
    const claimed = new Set(previous?.spec.claims?.map(({ holder }) => holder));
    if (object.spec.claims?.some(({ holder }) => !claimed.has(holder))) {
      await admission.requireOfAuthor("spec.claims", { verb: "create", resource: HOLDERS, name });
    }
    const authority = object.spec.license?.authority;
    if (authority === undefined || authority === previous?.spec.license?.authority) return;
    if (!authorities.some((settings) => settings.name === authority && serves(settings, namespace))) {
      admission.deny("spec.license.authority", notOffered(authority, namespace));
    }
  };
}

/** For any kind whose `spec.leases` the operator holds on its author's behalf. */
export async function checkLeasesHeld(
  admission: Admission<{ leases?: string[] | undefined }>,
): Promise<void> {
  const { object, previous } = admission;
  const checks = (object.spec.leases ?? []).map(async (name, index) => {
    if (previous?.spec.leases?.includes(name)) return;
    await admission.requireOfAuthor(`spec.leases[${index}]`, { verb: "create", resource: HOLDERS, name });
  });
  await Promise.all(checks);
}
