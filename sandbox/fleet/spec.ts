import { isProfileName, PROFILES, type ProfileName } from "../../core/gpu/profiles.ts";

/** With this after its model, a node offers its GPUs through DRA alone. */
const DRA = "-dra";
export type NodeType = ProfileName | `${ProfileName}${typeof DRA}`;

/** How many nodes of each type. */
export type FleetSpec = Map<NodeType, number>;

export function modelOfType(type: NodeType): ProfileName {
  return type.replace(DRA, "") as ProfileName;
}

export const DEFAULT_FLEET = "gb200:36,h100:8";
/** Kubernetes' own limit. */
const MAX_NODES = 5000;

/** Reads a fleet such as `gb200:36,h100-dra:8`. Empty text is a fleet of no nodes. */
export function parseFleet(text: string): FleetSpec {
  const fleet: FleetSpec = new Map();
  let total = 0;
  for (const part of text.split(",").map((piece) => piece.trim())) {
    if (part === "") continue;
    const [, name, dra, count] = /^(\w+)(-dra)?\s*:\s*(\d+)$/i.exec(part) ?? [];
    if (!name)
      throw new Error(`${JSON.stringify(part)} is not MODEL:COUNT; write a fleet like ${DEFAULT_FLEET}`);
    const model = name.toLowerCase();
    if (!isProfileName(model)) {
      throw new Error(`The fleet has no model "${name}"; choose from ${Object.keys(PROFILES).join(", ")}`);
    }
    const type = dra ? (`${model}${DRA}` as const) : model;
    fleet.set(type, (fleet.get(type) ?? 0) + Number(count));
    total += Number(count);
  }
  if (total > MAX_NODES) throw new Error(`A fleet has at most ${MAX_NODES} nodes, and this one has ${total}`);
  return fleet;
}
