export interface Hit<Item> {
  item: Item;
  /** From 0 to 1. */
  score: number;
}

export interface TopKOptions<Item> {
  limit: number;
  wanted(item: Item): boolean;
  /** Settles ties, so that the order in which items arrived does not show. */
  before(item: Item, other: Item): boolean;
}

/** Keeps the best few of what it is offered. */
export class TopK<Item> {
  readonly hits: Hit<Item>[] = [];
  /** An offer below this would not be kept. */
  floor = 0;
  readonly #rules: TopKOptions<Item>;

  constructor(rules: TopKOptions<Item>) {
    this.#rules = rules;
  }

  offer(item: Item, score: number): void {
    const { limit, wanted, before } = this.#rules;
    const stays = (hit: Hit<Item>): boolean =>
      hit.score > score || (hit.score === score && before(hit.item, item));
    const place = this.hits.findLastIndex(stays) + 1;
    if (place >= limit || !wanted(item)) return;
    this.hits.splice(place, 0, { item, score });
    this.hits.length = Math.min(this.hits.length, limit);
    this.floor = this.hits[limit - 1]?.score ?? 0;
  }
}
