import type { DecisionRecord } from "../../crds/schemas/decision.ts";
import { Audiences } from "./audiences.ts";
import { Cycles } from "./cycles.ts";
import { type CatalogEntry, linksOf, type Passage, referencesOf, textOf } from "./entry.ts";
import { recordId } from "./id.ts";
import { TextIndex } from "./search/text-index.ts";

const GOAL_TAG = "goal";
const NONE: readonly CatalogEntry[] = [];

/** Entries under keys. Most keys have one or two, so lists take far less room than sets would. */
class EntryIndex {
  readonly #lists = new Map<string, CatalogEntry[]>();

  get(key: string): readonly CatalogEntry[] {
    return this.#lists.get(key) ?? NONE;
  }

  file(entry: CatalogEntry, keys: string[], present: boolean): void {
    for (const key of new Set(keys)) {
      const list = this.#lists.get(key);
      if (present && list) list.push(entry);
      else if (present) this.#lists.set(key, [entry]);
      else if (list && list.length > 1) list.splice(list.indexOf(entry), 1);
      else this.#lists.delete(key);
    }
  }
}

/** All the records of one namespace, with their links and their words. Readers look through a `CatalogView`. */
export class Catalog {
  readonly text = new TextIndex<Passage>();
  readonly audiences = new Audiences();
  readonly policies = new Set<CatalogEntry>();
  readonly goals = new Set<CatalogEntry>();
  readonly cycles = new Cycles<CatalogEntry>((entry) =>
    linksOf(entry.record.spec).flatMap(({ reference }) => this.find(reference)),
  );
  readonly #byName = new Map<string, CatalogEntry>();
  readonly #byId = new EntryIndex();
  readonly #referrers = new EntryIndex();
  readonly #successors = new EntryIndex();

  get size(): number {
    return this.#byName.size;
  }

  entries(): IteratorObject<CatalogEntry> {
    return this.#byName.values();
  }

  named(name: string): CatalogEntry | undefined {
    return this.#byName.get(name);
  }

  /** The record of a name, or those of an id: the same content may stand under several names. */
  find(reference: string): readonly CatalogEntry[] {
    const named = this.#byName.get(reference);
    return named ? [named] : this.#byId.get(reference);
  }

  /** The records that name this one as a parent or a constraint. One that names it twice may come twice. */
  referrersOf({ name, id }: Pick<CatalogEntry, "name" | "id">): readonly CatalogEntry[] {
    return both(this.#referrers.get(name), this.#referrers.get(id));
  }

  /** The records that claim to supersede this one. */
  claimantsOf({ name, id }: CatalogEntry): readonly CatalogEntry[] {
    return both(this.#successors.get(name), this.#successors.get(id));
  }

  put(record: DecisionRecord): CatalogEntry {
    const { name, uid } = record.metadata;
    const known = this.#byName.get(name);
    if (known?.record.metadata.uid === uid) {
      known.record = record;
      return known;
    }
    this.remove(name);
    const audience = this.audiences.join(record.spec.visibleTo);
    const entry: CatalogEntry = { name, id: recordId(record.spec), audience, record, passages: [] };
    const length = 1 + (record.spec.alternatives?.length ?? 0);
    entry.passages = Array.from({ length }, (_, index) => ({
      entry,
      alternative: index - 1,
      vector: undefined,
    }));
    for (const passage of entry.passages) this.text.add(passage, { ...textOf(passage), audience });
    this.#byName.set(name, entry);
    this.#file(entry, true);
    // A record that nothing points to yet cannot have closed a cycle.
    if (this.referrersOf(entry).length > 0) this.cycles.suspect(entry);
    return entry;
  }

  remove(name: string): void {
    const entry = this.#byName.get(name);
    if (!entry) return;
    this.#byName.delete(name);
    this.#file(entry, false);
    for (const passage of entry.passages) this.text.remove(passage);
    this.audiences.leave(entry.record.spec.visibleTo);
    this.cycles.forget(entry);
  }

  #file(entry: CatalogEntry, present: boolean): void {
    const { spec } = entry.record;
    const change = present ? "add" : "delete";
    this.#byId.file(entry, [entry.id], present);
    this.#referrers.file(entry, referencesOf(spec), present);
    this.#successors.file(entry, spec.provenance?.supersedes ?? [], present);
    if (spec.type === "Policy") this.policies[change](entry);
    if (spec.tags?.includes(GOAL_TAG)) this.goals[change](entry);
  }
}

function both(some: readonly CatalogEntry[], others: readonly CatalogEntry[]): readonly CatalogEntry[] {
  return others.length === 0 ? some : [...some, ...others];
}
