import type { Logger } from "pino";
import { KubeClient } from "../backends/kube/client.ts";
import { labelsOf, staleLabels } from "../core/gpu/labels.ts";
import { nodes } from "../crds/kubernetes/node.ts";
import { INVENTORY_ANNOTATION, type Inventory } from "../crds/schemas/node-inventory.ts";

const DEADLINE_MS = 10_000;

/** Keeps the Node's labels and inventory true, and writes only when they are not. */
export class Publisher {
  readonly #name: string;
  readonly #recheckMs: number;
  readonly #log: Logger;
  #kube: KubeClient | undefined;
  #confirmed: { annotation: string; at: number } | undefined;

  /** `recheckMs` is how long an edit by someone else, or a Node made anew, may go unnoticed. */
  constructor(nodeName: string, recheckMs: number, log: Logger) {
    this.#name = nodeName;
    this.#recheckMs = recheckMs;
    this.#log = log;
  }

  async publish(inventory: Inventory): Promise<void> {
    const annotation = JSON.stringify(inventory);
    const confirmed = this.#confirmed;
    if (confirmed?.annotation === annotation && performance.now() - confirmed.at < this.#recheckMs) return;
    // A write that fails may still have landed.
    this.#confirmed = undefined;
    this.#kube ??= (await KubeClient.connect()).with({ deadlineMs: DEADLINE_MS });
    const target = { name: this.#name };
    const node = await this.#kube.get(nodes, target);
    if (!node) throw new Error(`there is no Node ${this.#name}`);
    const labels = staleLabels(node.metadata.labels ?? {}, labelsOf(inventory));
    if (Object.keys(labels).length > 0 || node.metadata.annotations?.[INVENTORY_ANNOTATION] !== annotation) {
      const metadata = { labels, annotations: { [INVENTORY_ANNOTATION]: annotation } };
      await this.#kube.patch(nodes, target, { metadata });
      this.#log.info({ labels }, `Updated the Node ${this.#name}`);
    }
    this.#confirmed = { annotation, at: performance.now() };
  }
}
