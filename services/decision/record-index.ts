import type { Index } from "../../backends/kube/cache.ts";
import type { Informer } from "../../backends/kube/informer.ts";
import type { ReaderRoles } from "../../core/decision/audiences.ts";
import { CatalogsByNamespace } from "../../core/decision/catalogs-by-namespace.ts";
import type { CatalogEntry } from "../../core/decision/entry.ts";
import type { RecordSigner } from "../../core/decision/signer.ts";
import type { CatalogView } from "../../core/decision/view.ts";
import type { DecisionRecord } from "../../crds/schemas/decision.ts";

/** Hears of each record that comes or goes. */
export interface RecordListener {
  add(entry: CatalogEntry): void;
  remove(entry: CatalogEntry): void;
}

/** Every DecisionRecord, indexed, on every replica. It is current before any later listener of the informer runs. */
export class RecordIndex {
  readonly objects: Informer<DecisionRecord>;
  readonly signer: RecordSigner;
  readonly catalogs = new CatalogsByNamespace();
  readonly #byFingerprint: Index<DecisionRecord>;
  readonly #byBinding: Index<DecisionRecord>;
  readonly #policyListeners = new Set<(namespace: string) => void>();
  readonly #policiesInForce = new Map<string, string>();

  constructor(objects: Informer<DecisionRecord>, signer: RecordSigner, follower?: RecordListener) {
    this.objects = objects;
    this.signer = signer;
    const indexBy = (pick: (record: DecisionRecord) => string | undefined): Index<DecisionRecord> =>
      objects.index((record) => (pick(record) ? [`${record.metadata.namespace}/${pick(record)}`] : []));
    this.#byFingerprint = indexBy(({ spec }) => spec.job?.fingerprint);
    this.#byBinding = indexBy(({ spec }) => spec.session?.binding);
    objects.subscribe((_key, current, previous) => {
      if (current) {
        const entry = this.catalogs.put(current);
        follower?.add(entry);
      } else if (previous) {
        const entry = this.entryOf(previous);
        this.catalogs.remove(previous);
        if (entry) follower?.remove(entry);
      }
      this.#notePolicies((current ?? previous) as DecisionRecord);
    });
  }

  view(namespace: string | undefined, reader: ReaderRoles = "all"): CatalogView {
    return this.catalogs.view(namespace, reader);
  }

  entryOf({ metadata }: DecisionRecord): CatalogEntry | undefined {
    return this.catalogs.catalog(metadata.namespace).named(metadata.name);
  }

  /** The experiments whose jobs had this fingerprint. */
  twins(namespace: string, fingerprint: string): DecisionRecord[] {
    return this.#byFingerprint(`${namespace}/${fingerprint}`);
  }

  /** The records in which Tutti itself closed a session about this approval. One made by hand is not among them. */
  closings(namespace: string | undefined, binding: string): DecisionRecord[] {
    return this.#byBinding(`${namespace}/${binding}`).filter((record) => this.signer.wrote(record));
  }

  /** Tells of each namespace whose active Policies change, until `signal` aborts. */
  onPolicyChange(listener: (namespace: string) => void, signal: AbortSignal): void {
    if (signal.aborted) return;
    this.#policyListeners.add(listener);
    signal.addEventListener("abort", () => this.#policyListeners.delete(listener), { once: true });
  }

  #notePolicies({ spec, metadata: { namespace = "" } }: DecisionRecord): void {
    if (spec.type !== "Policy" && !spec.provenance?.supersedes?.length) return;
    const inForce = this.view(namespace)
      .activePolicies()
      .map(({ record }) => record.metadata.uid)
      .join();
    if (inForce === (this.#policiesInForce.get(namespace) ?? "")) return;
    if (inForce) this.#policiesInForce.set(namespace, inForce);
    else this.#policiesInForce.delete(namespace);
    for (const listener of this.#policyListeners) listener(namespace);
  }
}
