import type { Lineage } from "../../../../core/console/views.ts";

export interface Cell {
  column: number;
  row: number;
}

/** Puts each record to the right of its parents, and as near to level with them as there is room. A cycle is cut anywhere. */
export function layOut({
  records,
  links,
}: Pick<Lineage, "links"> & { records: { name: string }[] }): Map<string, Cell> {
  const cells = new Map<string, Cell>();
  const heights: number[] = [];
  const entered = new Set<string>();
  const put = (name: string): Cell | undefined => {
    if (entered.has(name)) return cells.get(name);
    entered.add(name);
    const parents = links.filter(({ child }) => child === name).flatMap(({ parent }) => put(parent) ?? []);
    const column = Math.max(-1, ...parents.map((parent) => parent.column)) + 1;
    const level = parents.length > 0 ? Math.min(...parents.map((parent) => parent.row)) : 0;
    const row = Math.max(heights[column] ?? 0, level);
    heights[column] = row + 1;
    cells.set(name, { column, row });
    return { column, row };
  };
  for (const { name } of records) put(name);
  return cells;
}
