import type { Node } from "../../crds/kubernetes/node.ts";
import { INVENTORY_ANNOTATION, type Inventory, readInventory } from "../../crds/schemas/node-inventory.ts";

/** When the pods of a node count as lost: 0 if they do already, and never while it is Ready. */
export function lostAt(node: Node | undefined, notReadyMs: number): number {
  const ready = node?.status.conditions?.find(({ type }) => type === "Ready");
  if (ready?.status === "True") return Number.POSITIVE_INFINITY;
  // Kubernetes has waited before it says Unknown, whereas a restarting kubelet says False for a moment.
  if (ready?.status !== "False" || !ready.lastTransitionTime) return 0;
  return Date.parse(ready.lastTransitionTime) + notReadyMs;
}

/** What the node agent reports, if anything that we can read. `tutti doctor` names an unreadable report. */
export function inventoryOf(node: Node | undefined): Inventory | undefined {
  try {
    return readInventory(node?.metadata.annotations);
  } catch {
    return undefined;
  }
}

/** Without parsing: nearly every node that is asked has no fault. */
export function reportsFault(node: Node | undefined): boolean {
  return node?.metadata.annotations?.[INVENTORY_ANNOTATION]?.includes('"fault"') ?? false;
}
