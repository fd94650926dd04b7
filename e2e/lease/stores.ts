import type { LeaseName } from "../../backends/etcd/lease/layout.ts";
import { LeaseStore } from "../../backends/etcd/lease/store.ts";
import { connectEtcd } from "../../backends/etcd/settings.ts";
import type { Terms } from "../../core/lease/queue.ts";

/** What would be Lease objects, for tests of the store alone. */
export class LeaseTerms {
  readonly #terms = new Map<string, Terms>();
  readonly #stores: LeaseStore[] = [];

  set(name: string, terms: Partial<Terms> = {}): LeaseName {
    const lease = { namespace: "team", name };
    this.#terms.set(name, { uid: name, mode: "Lock", capacity: 1, ttlSeconds: 60, ...terms });
    for (const store of this.#stores) store.mirror.touch(lease);
    return lease;
  }

  /** One more replica. `die` stops it without a word to etcd. */
  replica(urls: string[]): LeaseStore & { die(): void } {
    const etcd = connectEtcd({ urls });
    const store = new LeaseStore(etcd, ({ name }) => this.#terms.get(name));
    const life = new AbortController();
    void store.run(life.signal);
    this.#stores.push(store);
    const die = (): void => {
      life.abort();
      etcd.close();
    };
    return Object.assign(store, { die });
  }
}
