/** GPUs that one job or pod has been promised, by node. */
export type Promised = Record<string, number>;

/** One atomic change in the API server: an owner's promise is replaced, or with `reset`, everybody's. */
export interface Change {
  version: string;
  reset?: boolean;
  promises: [owner: string, Promised][];
}

export interface Gang {
  name: string;
  phase: string;
  /** One for each rank, when the job is placed. */
  nodes: string[];
}

export interface Worker {
  job: string;
  rank: number;
  node: string | undefined;
  running: boolean;
}

/** Replays the changes, and names each moment at which a node had more GPUs promised than it has. */
export function gpusPromisedTwice(history: Change[], capacity: Promised): string[] {
  const promises = new Map<string, Promised>();
  const found: string[] = [];
  for (const { version, reset, promises: changed } of history) {
    if (reset) promises.clear();
    for (const [owner, promised] of changed) {
      if (Object.keys(promised).length > 0) promises.set(owner, promised);
      else promises.delete(owner);
    }
    for (const node of new Set(changed.flatMap(([, promised]) => Object.keys(promised)))) {
      const owners = [...promises].filter(([, promised]) => node in promised);
      const total = owners.reduce((sum, [, promised]) => sum + (promised[node] ?? 0), 0);
      if (total <= (capacity[node] ?? 0)) continue;
      const names = owners.map(([owner]) => owner).join(", ");
      found.push(
        `at version ${version}, ${total} GPUs of ${node}'s ${capacity[node] ?? 0} were promised, to ${names}`,
      );
    }
  }
  return found;
}

/** At rest, a Running job has one running worker for each rank where it was placed, and no other job has any. */
export function partialGangs(gangs: Gang[], liveWorkers: Worker[]): string[] {
  const describe = ({ rank, node, running }: Omit<Worker, "job">): string =>
    `${rank} on ${node}${running ? "" : " (not running)"}`;
  const wanted = new Map(gangs.map(({ name, phase, nodes }) => [name, phase === "Running" ? nodes : []]));
  return [...new Set([...wanted.keys(), ...liveWorkers.map(({ job }) => job)])].flatMap((name) => {
    const has = liveWorkers
      .filter(({ job }) => job === name)
      .toSorted((a, b) => a.rank - b.rank)
      .map(describe)
      .join(", ");
    const needs = (wanted.get(name) ?? [])
      .map((node, rank) => describe({ rank, node, running: true }))
      .join(", ");
    return has === needs ? [] : [`${name} has workers [${has}], and should have [${needs}]`];
  });
}
