import { table } from "../client/cli/output.ts";
import { httpGet } from "../sandbox/process/probe.ts";

export async function residentMib({ probeUrl }: { probeUrl: string }): Promise<number> {
  const metrics = await httpGet(`${probeUrl}/metrics`);
  return Number(/^process_resident_memory_bytes (\S+)/m.exec(metrics)?.[1]) / 2 ** 20;
}

/** The same figures at two sizes, and their ratio. */
export function sizesTable(
  [title, ...sizes]: [string, number, number],
  small: Record<string, number>,
  large: Record<string, number>,
): string {
  const shown = (value: number): string => (Number.isInteger(value) ? `${value}` : value.toFixed(2));
  const rows = Object.entries(large).map(([name, value]) => {
    const base = small[name] ?? Number.NaN;
    return [name, shown(base), shown(value), base > 0 ? `${(value / base).toFixed(1)}×` : ""];
  });
  return table([title, ...sizes.map(String), "RATIO"], rows);
}
