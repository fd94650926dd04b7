import type { DecisionRecord } from "../../crds/schemas/decision.ts";
import type { ReaderRoles } from "./audiences.ts";
import { Catalog } from "./catalog.ts";
import type { CatalogEntry } from "./entry.ts";
import { CatalogView } from "./view.ts";

/** The catalogs of all namespaces. */
export class CatalogsByNamespace {
  readonly #catalogs = new Map<string, Catalog>();
  readonly #empty = new Catalog();

  catalog(namespace: string | undefined): Catalog {
    return this.#catalogs.get(namespace ?? "") ?? this.#empty;
  }

  view(namespace: string | undefined, reader: ReaderRoles): CatalogView {
    return new CatalogView(this.catalog(namespace), reader);
  }

  put(record: DecisionRecord): CatalogEntry {
    const { namespace = "" } = record.metadata;
    const catalog = this.#catalogs.get(namespace) ?? new Catalog();
    this.#catalogs.set(namespace, catalog);
    return catalog.put(record);
  }

  remove({ metadata: { namespace = "", name } }: DecisionRecord): void {
    const catalog = this.#catalogs.get(namespace);
    catalog?.remove(name);
    if (catalog?.size === 0) this.#catalogs.delete(namespace);
  }
}
