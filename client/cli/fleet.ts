// What `tutti node`, `tutti gpu` and `tutti storage` share.
import type { Command } from "commander";
import type { KubeClient } from "../../backends/kube/client.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { type Node, nodes } from "../../crds/kubernetes/node.ts";
import { type Inventory, readInventory } from "../../crds/schemas/node-inventory.ts";
import { type OutputOptions, outputOption, plain } from "./output.ts";

export interface FleetOptions extends OutputOptions {
  selector?: string;
}

export interface DescribedNode {
  node: Node;
  /** Absent where no agent runs. */
  inventory: Inventory | undefined;
}

const byNaturalOrder = new Intl.Collator("en", { numeric: true }).compare;

/** Adds an `ls` that takes node names and a selector. */
export function listCommand(parent: Command, description: string): Command {
  return parent
    .command("ls")
    .description(description)
    .argument("[nodes...]", "only these nodes")
    .option("-l, --selector <labels>", "only nodes with these labels, such as tutti.dev/gpu.model=GB200")
    .addOption(outputOption());
}

export async function readFleet(
  kube: KubeClient,
  names: string[],
  options: FleetOptions,
): Promise<DescribedNode[]> {
  const all = await kube.list(nodes, { labelSelector: options.selector });
  const missing = names.find((name) => !all.some((node) => node.metadata.name === name));
  if (missing !== undefined) {
    throw new Error(`there is no node "${missing}"${options.selector ? ` with ${options.selector}` : ""}`);
  }
  return all
    .filter((node) => names.length === 0 || names.includes(node.metadata.name))
    .sort((a, b) => byNaturalOrder(a.metadata.name, b.metadata.name))
    .map((node) => ({ node, inventory: inventoryOf(node) }));
}

function inventoryOf({ metadata }: Node): Inventory | undefined {
  try {
    return readInventory(metadata.annotations);
  } catch (error) {
    console.error(plain(`warning: node ${metadata.name}: ${messageOf(error)}`));
    return undefined;
  }
}

export function formatMemory(mebibytes: number | undefined): string | undefined {
  return mebibytes === undefined ? undefined : `${Math.floor(mebibytes / 1024)}Gi`;
}
