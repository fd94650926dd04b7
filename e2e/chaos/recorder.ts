import { pause } from "../../backends/clock/pause.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { hasStatus } from "../../backends/kube/errors.ts";
import { watch } from "../../backends/kube/watch.ts";
import { type KubeObject, kubeObject, type Resource } from "../../crds/kubernetes/resource.ts";
import type { Change, Promised } from "./gang-checks.ts";

const RETRY_MS = 200;

/**
 * Keeps every change of one kind's promises, in the API server's own order. An informer would not do: while it lists
 * again, it passes through mixtures of old and new that never existed.
 */
export class PromiseRecorder<T extends KubeObject> {
  readonly history: Change[] = [];
  readonly #resource: Resource<T>;
  readonly #promisedTo: (object: T) => Promised;
  #version: string | undefined;

  constructor(resource: Resource<T>, promisedTo: (object: T) => Promised) {
    this.#resource = resource;
    this.#promisedTo = promisedTo;
  }

  async run(kube: KubeClient, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        this.#version ??= await this.#list(kube);
        for await (const { type, object } of watch(kube, this.#resource, {
          resourceVersion: this.#version,
          signal,
        })) {
          if (type === "BOOKMARK") continue;
          this.#version = kubeObject.parse(object).metadata.resourceVersion;
          const [owner, promised] = this.#read(object);
          this.history.push({
            version: this.#version,
            promises: [[owner, type === "DELETED" ? {} : promised]],
          });
        }
      } catch (error) {
        if (hasStatus(error, 410)) this.#version = undefined;
        await pause(RETRY_MS, signal);
      }
    }
  }

  async #list(kube: KubeClient): Promise<string> {
    const pages = await Array.fromAsync(kube.pages(this.#resource, {}));
    const version = pages[0]?.resourceVersion ?? "";
    this.history.push({
      version,
      reset: true,
      promises: pages.flatMap(({ items }) => items).map((item) => this.#read(item)),
    });
    return version;
  }

  #read(raw: unknown): Change["promises"][number] {
    const object = this.#resource.schema.parse(raw);
    return [object.metadata.name, this.#promisedTo(object)];
  }
}
