import type { KubeObject, Resource } from "../../crds/kubernetes/resource.ts";
import type { KubeClient } from "./client.ts";
import { Informer, type WarningLogger } from "./informer.ts";

/** What can be read of an informer without knowing its kind. */
export type AnyInformer = Pick<
  Informer<KubeObject>,
  "resource" | "synced" | "healthy" | "problem" | "size" | "values" | "whenSynced"
>;

/** One running informer for each kind, shared by all who ask for it. */
export class Informers {
  readonly #running = new Map<Resource<unknown>, AnyInformer>();
  readonly #kube: KubeClient;
  readonly #log: WarningLogger;
  readonly #signal: AbortSignal;

  constructor(kube: KubeClient, log: WarningLogger, signal: AbortSignal) {
    this.#kube = kube;
    this.#log = log;
    this.#signal = signal;
  }

  of<T extends KubeObject>(resource: Resource<T>): Informer<T> {
    const running = this.#running.get(resource);
    if (running) return running as Informer<T>;
    const informer = new Informer(this.#kube, resource, { log: this.#log });
    this.#running.set(resource, informer);

    void informer.run(this.#signal);
    return informer;
  }

  all(): AnyInformer[] {
    return [...this.#running.values()];
  }

  async whenSynced(): Promise<void> {
    await Promise.all(this.all().map((informer) => informer.whenSynced()));
  }
}
