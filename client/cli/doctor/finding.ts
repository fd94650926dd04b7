// What every check of `tutti doctor` returns.
import { plain } from "../output.ts";

export interface Finding {
  level: "ok" | "warning" | "problem";
  message: string;
  fix?: string;
}

export interface Report {
  namespace: string;
  findings: (Finding & { check: string })[];
}

export const ok = (message: string): Finding => ({ level: "ok", message });
export const warning = (message: string, fix: string): Finding => ({ level: "warning", message, fix });
export const problem = (message: string, fix: string): Finding => ({ level: "problem", message, fix });

export const AS_ADMINISTRATOR = "run the doctor as a cluster administrator";
export const UPGRADE = "run `helm upgrade` (or sync the chart) to put it back";

const MOST_NAMED = 3;

export function some(names: string[]): string {
  const rest = names.length - MOST_NAMED;
  return names.slice(0, MOST_NAMED).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

/** Says each thing once, with whom it is true of, so that a thousand nodes with one fault take one line. */
export function folded(findings: [subject: string, Finding][]): Finding[] {
  const groups = Map.groupBy(findings, ([, { message }]) => message);
  return [...groups.values()].flatMap((group) => {
    const subjects = some(group.map(([subject]) => subject));
    return group.slice(0, 1).map(([, first]) => ({ ...first, message: `${subjects}: ${first.message}` }));
  });
}

export function listed(findings: Report["findings"]): string[] {
  const width = Math.max(...findings.map(({ check }) => check.length)) + 2;
  return findings.flatMap(({ level, check, message, fix }) => [
    `${level.padEnd(9)}${check.padEnd(width)}${plain(message)}`,
    ...(fix ? [`${" ".repeat(9 + width)}fix: ${plain(fix)}`] : []),
  ]);
}
