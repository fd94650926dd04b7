/** Runs `work` on each item, `limit` at a time. After a failure it starts no more, and throws once all have ended. */
export async function concurrently<T>(
  items: Iterable<T>,
  limit: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  const all = [...items];
  const remaining = all.values();
  const failures: unknown[] = [];
  const lane = async (): Promise<void> => {
    for (const item of remaining) {
      if (failures.length > 0) return;
      await work(item).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, all.length) }, lane));
  if (failures.length > 0) throw failures[0];
}
