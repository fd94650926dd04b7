import type { Logger } from "pino";
import { labelsOf, staleLabels } from "../core/gpu/labels.ts";
import { nodes } from "../crds/kubernetes/node.ts";
import { INVENTORY_ANNOTATION, type Inventory } from "../crds/schemas/node-inventory.ts";
import type { OwnNode } from "./own-node.ts";

/** Keeps the Node's labels and inventory true, and writes only when they are not. */
export class Publisher {
  readonly #node: OwnNode;
  readonly #recheckMs: number;
  readonly #log: Logger;
  #confirmed: { annotation: string; at: number } | undefined;

  /** `recheckMs` is how long an edit by someone else, or a Node made anew, may go unnoticed. */
  constructor(node: OwnNode, recheckMs: number, log: Logger) {
    this.#node = node;
    this.#recheckMs = recheckMs;
    this.#log = log;
  }

  async publish(inventory: Inventory): Promise<void> {
    const annotation = JSON.stringify(inventory);
    const confirmed = this.#confirmed;
    if (confirmed?.annotation === annotation && performance.now() - confirmed.at < this.#recheckMs) return;
    // A write that fails may still have landed.
    this.#confirmed = undefined;
    const kube = await this.#node.client();
    const target = { name: this.#node.name };
    const node = await kube.get(nodes, target);
    if (!node) throw new Error(`there is no Node ${target.name}`);
    const labels = staleLabels(node.metadata.labels ?? {}, labelsOf(inventory));
    if (Object.keys(labels).length > 0 || node.metadata.annotations?.[INVENTORY_ANNOTATION] !== annotation) {
      const metadata = { labels, annotations: { [INVENTORY_ANNOTATION]: annotation } };
      await kube.patch(nodes, target, { metadata });
      this.#log.info({ labels }, `Updated the Node ${target.name}`);
    }
    this.#confirmed = { annotation, at: performance.now() };
  }
}
