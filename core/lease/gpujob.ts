// How a GpuJob stands in line for Leases.
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import { type Claimant, OPERATOR, type Terms } from "./queue.ts";

const PREFIX = "gpujob/";

export function claimantOfJob({ metadata }: GpuJob): Claimant {
  return { id: metadata.uid, kind: "GpuJob", holder: PREFIX + metadata.name, owner: OPERATOR };
}

export function jobNameOf({ holder }: Claimant): string {
  return holder.slice(PREFIX.length);
}

/** Why a job cannot even stand in line for a Lease. */
export function whyUnusable(name: string, terms: Terms | undefined): string | undefined {
  if (!terms) return `Lease ${name} does not exist`;
  if (terms.mode === "Barrier") return `Lease ${name} is a Barrier, which cannot be held`;
  return terms.closed && `Lease ${name} is closed: ${terms.closed}`;
}

/** How a job's pods, and a command under `tutti lease run`, learn their fencing tokens. */
export function tokenVariables(tokens: [lease: string, token: string][]): Record<string, string> {
  const [lease = "", token = ""] = tokens[0] ?? [];
  return {
    TUTTI_LEASE: lease,
    TUTTI_LEASE_TOKEN: token,
    TUTTI_LEASE_TOKENS: JSON.stringify(Object.fromEntries(tokens)),
  };
}
