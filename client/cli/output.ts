import { Option } from "commander";
import { stringify } from "yaml";
import { formatDuration } from "../../core/lib/duration.ts";

export interface OutputOptions {
  output?: "json" | "yaml";
}

export type Cell = string | number | undefined;

export function outputOption(): Option {
  return new Option("-o, --output <format>", "print for scripts").choices(["json", "yaml"]);
}

/** Prints `data` as the `-o` flag asks, or else the text for people. */
export function print(data: unknown, { output }: OutputOptions, forPeople: () => string): void {
  if (output === "json") console.log(JSON.stringify(data, null, 2));
  else if (output === "yaml") process.stdout.write(stringify(data, { aliasDuplicateObjects: false }));
  else console.log(forPeople());
}

/** Makes other people's text safe to show: control characters could rewrite the terminal. */
export function plain(text: string): string {
  return text.replace(/\p{Cc}+/gu, " ");
}

/** Aligned columns in kubectl's style. */
export function table(headings: string[], rows: Cell[][]): string {
  const lines = [headings, ...rows].map((row) => row.map((cell) => plain(String(cell ?? "")) || "-"));
  const widths = headings.map((_, column) =>
    lines.reduce((widest, line) => Math.max(widest, line[column]?.length ?? 0), 0),
  );
  return lines
    .map((line) =>
      line
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("   ")
        .trimEnd(),
    )
    .join("\n");
}

export function age(timestamp: string, now: number = Date.now()): string {
  const elapsed = Math.max(1000, now - Date.parse(timestamp));
  return elapsed >= 2 * 86_400_000 ? `${Math.floor(elapsed / 86_400_000)}d` : formatDuration(elapsed);
}
