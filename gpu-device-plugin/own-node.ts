import { EventEmitter } from "node:events";
import * as z from "zod";
import { KubeClient } from "../backends/kube/client.ts";
import { watch } from "../backends/kube/watch.ts";
import { pausingLabel } from "../core/gpu/gpu-operator-labels.ts";
import { nodes } from "../crds/kubernetes/node.ts";

const DEADLINE_MS = 10_000;

const schema = z.object({
  metadata: z.object({ resourceVersion: z.string(), labels: z.record(z.string(), z.string()).default({}) }),
  status: z.object({ nodeInfo: z.object({ containerRuntimeVersion: z.string() }).partial() }).partial(),
});

/** What the agent must know of its Node at once. It emits `change` when the pause or the runtime does. */
export class OwnNode extends EventEmitter<{ change: [] }> {
  readonly name: string;
  labels: Record<string, string> = {};
  /** Such as `containerd://2.1.4`. */
  runtime: string | undefined;
  #kube: KubeClient | undefined;
  readonly #firstTry = Promise.withResolvers<void>();

  constructor(name: string) {
    super();
    this.name = name;
  }

  /** Resolves once the Node has been read, or could not be. */
  get tried(): Promise<void> {
    return this.#firstTry.promise;
  }

  get pausedBy(): string | undefined {
    return pausingLabel(this.labels);
  }

  async client(): Promise<KubeClient> {
    this.#kube ??= (await KubeClient.connect()).with({ deadlineMs: DEADLINE_MS });
    return this.#kube;
  }

  /** Reads the Node, then follows it for as long as one watch lasts. */
  async follow(signal: AbortSignal): Promise<void> {
    try {
      const kube = await this.client();
      const node = await kube.get({ ...nodes, schema }, { name: this.name });
      if (!node) throw new Error(`there is no Node ${this.name}`);
      this.#learn(node);
      const { resourceVersion } = node.metadata;
      const scope = { fieldSelector: `metadata.name=${this.name}`, resourceVersion, signal };
      for await (const { type, object } of watch(kube, nodes, scope)) {
        if (type === "ADDED" || type === "MODIFIED") this.#learn(schema.parse(object));
      }
    } catch (error) {
      this.#firstTry.resolve();
      if (!signal.aborted) throw error;
    }
  }

  #learn({ metadata, status }: z.infer<typeof schema>): void {
    const { pausedBy, runtime } = this;
    this.labels = metadata.labels;
    this.runtime = status.nodeInfo?.containerRuntimeVersion || undefined;
    this.#firstTry.resolve();
    if (this.pausedBy !== pausedBy || this.runtime !== runtime) this.emit("change");
  }
}
