/** Binary search: the first index at which `reached` holds, given that it holds for all later ones too. */
export function firstIndex<T>(items: readonly T[], reached: (item: T) => boolean): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (reached(items[middle] as T)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Adds to a count, and drops it at zero. */
export function addCount<K>(counts: Map<K, number>, key: K, amount: number): void {
  const count = (counts.get(key) ?? 0) + amount;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
}

export function countsOf<K>(keys: Iterable<K>): Map<K, number> {
  const counts = new Map<K, number>();
  for (const key of keys) addCount(counts, key, 1);
  return counts;
}

export function sumOf<T>(items: Iterable<T>, amountOf: (item: T) => number): number {
  let sum = 0;
  for (const item of items) sum += amountOf(item);
  return sum;
}

/** The first of the least items; those that are undefined do not count. */
export function leastOf<T>(items: Iterable<T | undefined>, compare: (a: T, b: T) => number): T | undefined {
  let least: T | undefined;
  for (const item of items) {
    if (item !== undefined && (least === undefined || compare(item, least) < 0)) least = item;
  }
  return least;
}

/** A comparison that, unlike subtraction, finds Infinity equal to itself. */
export function ascending<T extends number | string>(a: T, b: T): number {
  return Number(a > b) - Number(a < b);
}
