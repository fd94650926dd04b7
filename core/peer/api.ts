// What the gateway and the SDK say to each other about Peers, RPC apart.
import { z } from "zod";
import type { Peer } from "../../crds/schemas/peer.ts";

const strings = z.array(z.string());

const peerView = z.object({
  name: z.string(),
  uuid: z.string(),
  role: z.string().optional(),
  project: z.string().optional(),
  specialization: z.string().optional(),
  capabilities: strings,
  expertise: strings,
  models: strings,
  maxTasks: z.int(),
  online: z.boolean(),
  since: z.string().optional().describe("When it came online, or went offline."),
  system: z.record(z.string(), z.unknown()).optional(),
});
export type PeerView = z.infer<typeof peerView>;

export const peerList = z.object({ peers: z.array(peerView) });

export interface PeerFilter {
  name?: string | undefined;
  uuid?: string | undefined;
  role?: string | undefined;
  capability?: string | undefined;
  expertise?: string | undefined;
  online?: boolean | undefined;
}

/** What a running peer is told of its Peer: when it comes online, and after each change. */
export const assignment = peerView.omit({ online: true, since: true, system: true }).extend({
  generation: z.int(),
  sourceLog: z.string().optional(),
  leaseTokens: z.record(z.string(), z.string()).describe("The fencing token of each of `spec.leases`."),
});
export type Assignment = z.infer<typeof assignment>;

export function profileOf({ metadata, spec }: Peer): Omit<PeerView, "online" | "since" | "system"> {
  const { role, project, specialization, capabilities, expertise, models, maxTasks } = spec;
  const { name, uid: uuid } = metadata;
  return { name, uuid, role, project, specialization, capabilities, expertise, models, maxTasks };
}

export function matches(view: PeerView, filter: PeerFilter): boolean {
  const exact = (["name", "uuid", "role", "online"] as const).every(
    (field) => filter[field] === undefined || filter[field] === view[field],
  );
  const listed = (wanted: string | undefined, list: string[]): boolean =>
    wanted === undefined || list.includes(wanted);
  return exact && listed(filter.capability, view.capabilities) && listed(filter.expertise, view.expertise);
}
