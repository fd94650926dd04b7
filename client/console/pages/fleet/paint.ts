// What each GPU of the map is coloured by.
import type { FleetJob, MapNode } from "../../../../core/console/views.ts";
import { naturally } from "../../lib/format.ts";

export const COLOUR_BY = { job: "Job", queue: "Queue", health: "Health" };
export type ColourBy = keyof typeof COLOUR_BY;

/** GPUs that look the same. A key with a slash is a job's, or a queue's; the others are classes in the style sheet. */
export interface Group {
  key: string;
  label: string;
  job?: FleetJob | undefined;
}

const FREE = { key: "free", label: "Free" };
const OTHER = { key: "other", label: "Other workloads" };
const HEALTHY = { key: "healthy", label: "Healthy" };
const FAULTY = { key: "faulty", label: "Faulty" };
const CORDONED = { key: "cordoned", label: "Cordoned" };
const DOWN = { key: "down", label: "Node not ready" };
const COLOURS = 12;
const RACK_HEIGHT = 18;

function groupOf(job: FleetJob | undefined, colourBy: ColourBy): Group {
  if (!job) return OTHER;
  return colourBy === "job"
    ? { key: `${job.namespace}/${job.name}`, label: job.name, job }
    : { key: `/${job.queue}`, label: job.queue };
}

/** One for each GPU. Kubernetes says how many GPUs a pod has, not which, so only a fault is drawn in its true place. */
export function groupsOn(node: MapNode, colourBy: ColourBy): Group[] {
  const used: Group[] = [];
  for (const { gpus, job } of colourBy === "health" ? [] : node.shares)
    used.push(...Array<Group>(gpus).fill(groupOf(job, colourBy)));
  const idle = { Ready: colourBy === "health" ? HEALTHY : FREE, Cordoned: CORDONED, NotReady: DOWN }[
    node.state
  ];
  return Array<Group>(node.gpus)
    .fill(idle)
    .map((_, index) => (node.faulty.includes(index) ? FAULTY : (used.shift() ?? idle)));
}

/** Each group once, the largest first. */
export function legendOf(nodes: Iterable<Group[]>): (Group & { gpus: number })[] {
  const lines = new Map<string, Group & { gpus: number }>();
  for (const groups of nodes) {
    for (const group of groups) {
      const line = lines.get(group.key);
      if (line) line.gpus++;
      else lines.set(group.key, { ...group, gpus: 1 });
    }
  }
  return [...lines.values()].sort((one, other) => other.gpus - one.gpus || naturally(one.key, other.key));
}

/** Gives each new job or queue the least used colour, and leaves it that one for as long as it is on the map. */
export function assignColours(before: ReadonlyMap<string, string>, keys: string[]): Map<string, string> {
  const colours = new Map(keys.flatMap((key) => (key.includes("/") ? [] : [[key, key] as const])));
  const uses = new Map(Array.from({ length: COLOURS }, (_, index) => [`c${index}`, 0]));
  const give = (key: string, colour: string): void => {
    colours.set(key, colour);
    uses.set(colour, (uses.get(colour) ?? 0) + 1);
  };
  const present = new Set(keys);
  for (const [key, colour] of before) if (present.has(key) && !colours.has(key)) give(key, colour);
  for (const key of keys) {
    if (!colours.has(key))
      give(key, [...uses].reduce((least, next) => (next[1] < least[1] ? next : least))[0]);
  }
  return colours;
}

export function wekaTrouble({ weka }: MapNode): boolean {
  return Object.values(weka).some((state) => state !== "Ready");
}

export interface Rack {
  key: string;
  /** The NVLink domain. Nodes that are in none are drawn side by side, by model. */
  domain: string | undefined;
  model: string;
  nodes: MapNode[];
}

/** Racks by block, or by model where there is no block. */
export function arrange(nodes: MapNode[]): [title: string, racks: Rack[]][] {
  const sorted = nodes.toSorted((one, other) => naturally(one.name, other.name));
  const racks = [...Map.groupBy(sorted, ({ rack, block, model }) => rack ?? `${block}/${model}`)].flatMap(
    ([key, members]) => {
      const height = members[0]?.rack ? members.length : RACK_HEIGHT;
      return Array.from({ length: Math.ceil(members.length / height) }, (_, column) => ({
        key: `${key}/${column}`,
        domain: members[0]?.rack,
        model: members[0]?.model ?? "",
        nodes: members.slice(column * height, (column + 1) * height),
      }));
    },
  );
  racks.sort((one, other) => Number(!one.domain) - Number(!other.domain) || naturally(one.key, other.key));
  return [...Map.groupBy(racks, ({ nodes: [first], model }) => first?.block ?? model)];
}
