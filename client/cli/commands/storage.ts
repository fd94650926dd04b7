import type { Command } from "commander";
import type { Filesystem } from "../../../crds/schemas/node-inventory.ts";
import { type FleetOptions, listCommand, readFleet } from "../fleet.ts";
import { withKube } from "../kube.ts";
import { type Cell, print, table } from "../output.ts";

interface FilesystemSummary {
  name: string;
  mounts: (Omit<Filesystem, "name"> & { node: string })[];
}

const SHOWN = 3;

export function register(program: Command): void {
  const storage = program.command("storage").description("see Weka filesystems");
  listCommand(storage, "list Weka filesystems and where they are ready").action(list);
}

async function list(names: string[], options: FleetOptions, command: Command): Promise<void> {
  const fleet = await withKube(command, (kube) => readFleet(kube, names, options));
  const all = fleet.flatMap(({ node, inventory }) =>
    (inventory?.filesystems ?? []).map((filesystem) => ({ node: node.metadata.name, ...filesystem })),
  );
  const summaries = [...Map.groupBy(all, ({ name }) => name)]
    .map(([name, mounts]) => ({ name, mounts: mounts.map(({ name: _, ...mount }) => mount) }))
    .sort((a, b) => a.name.localeCompare(b.name));
  print(summaries, options, () =>
    summaries.length > 0
      ? table(["FILESYSTEM", "NODES READY", "PATHS", "NOT READY"], summaries.map(row))
      : "No node agent has reported a Weka filesystem.",
  );
}

function row({ name, mounts }: FilesystemSummary): Cell[] {
  const ailing = mounts
    .filter(({ state }) => state !== "Ready")
    .map(({ node, state }) => `${node} (${state})`);
  const paths = [...new Set(mounts.map(({ path }) => path))];
  return [name, `${mounts.length - ailing.length}/${mounts.length}`, firstFew(paths), firstFew(ailing)];
}

function firstFew(items: string[]): string {
  return items.slice(0, SHOWN).join(", ") + (items.length > SHOWN ? ` and ${items.length - SHOWN} more` : "");
}
