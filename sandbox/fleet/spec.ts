import { isProfileName, PROFILES, type ProfileName } from "../../core/gpu/profiles.ts";

/** How many nodes of each model. */
export type FleetSpec = Map<ProfileName, number>;

export const DEFAULT_FLEET = "gb200:36,h100:8";
/** Kubernetes' own limit. */
const MAX_NODES = 5000;

/** Reads a fleet such as `gb200:36,h100:8`. Empty text is a fleet of no nodes. */
export function parseFleet(text: string): FleetSpec {
  const fleet: FleetSpec = new Map();
  let total = 0;
  for (const part of text.split(",").map((piece) => piece.trim())) {
    if (part === "") continue;
    const [, name, count] = /^(\w+)\s*:\s*(\d+)$/.exec(part) ?? [];
    if (!name)
      throw new Error(`${JSON.stringify(part)} is not MODEL:COUNT; write a fleet like ${DEFAULT_FLEET}`);
    const model = name.toLowerCase();
    if (!isProfileName(model)) {
      throw new Error(`The fleet has no model "${name}"; choose from ${Object.keys(PROFILES).join(", ")}`);
    }
    fleet.set(model, (fleet.get(model) ?? 0) + Number(count));
    total += Number(count);
  }
  if (total > MAX_NODES) throw new Error(`A fleet has at most ${MAX_NODES} nodes, and this one has ${total}`);
  return fleet;
}
