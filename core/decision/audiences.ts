/** The roles that a reader holds. `all` is for Tutti's own eyes. */
export type ReaderRoles = readonly string[] | "all";

interface Audience {
  number: number;
  roles: readonly string[];
  records: number;
}

/** Numbers each distinct `visibleTo`, from 1, so that a search tests visibility with one look-up. */
export class Audiences {
  readonly #byKey = new Map<string, Audience>();
  readonly #spare: number[] = [];

  join(roles: readonly string[] = []): number {
    const key = keyOf(roles);
    const audience = this.#byKey.get(key) ?? {
      number: this.#spare.pop() ?? this.#byKey.size + 1,
      roles,
      records: 0,
    };
    audience.records += 1;
    this.#byKey.set(key, audience);
    return audience.number;
  }

  leave(roles: readonly string[] = []): void {
    const key = keyOf(roles);
    const audience = this.#byKey.get(key);
    if (!audience || --audience.records > 0) return;
    this.#byKey.delete(key);
    this.#spare.push(audience.number);
  }

  /** Every role that some record names. */
  roles(): string[] {
    return [...new Set(this.#byKey.values().flatMap(({ roles }) => roles))];
  }

  /** By audience, 1 where the reader is in it. */
  readableBy(reader: ReaderRoles): Uint8Array {
    const readable = new Uint8Array(this.#byKey.size + this.#spare.length + 1);
    for (const { number, roles } of this.#byKey.values()) {
      if (reader === "all" || roles.length === 0 || roles.some((role) => reader.includes(role)))
        readable[number] = 1;
    }
    return readable;
  }
}

function keyOf(roles: readonly string[]): string {
  return JSON.stringify(roles.toSorted());
}
