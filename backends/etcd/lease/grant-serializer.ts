import { keys, type LeaseName } from "./layout.ts";

/** Grants of one Lease conflict, so a replica makes them one after another rather than have all but one fail. */
export class GrantSerializer {
  readonly #last = new Map<string, Promise<unknown>>();

  /** The caller goes on when `work` is done; the next turn begins once its `settled` is too. */
  take<T extends { settled?: Promise<void> }>(leases: LeaseName[], work: () => Promise<T>): Promise<T> {
    const key = leases.map(keys.all).join();
    const result = (this.#last.get(key) ?? Promise.resolve()).then(work);
    const over: Promise<unknown> = result
      .then(
        ({ settled }) => settled,
        () => {},
      )
      .finally(() => {
        if (this.#last.get(key) === over) this.#last.delete(key);
      });
    this.#last.set(key, over);
    return result;
  }
}
