export interface Finding {
  level: "ok" | "warning" | "problem";
  message: string;
  fix?: string;
}

export const ok = (message: string): Finding => ({ level: "ok", message });
export const warning = (message: string, fix: string): Finding => ({ level: "warning", message, fix });
export const problem = (message: string, fix: string): Finding => ({ level: "problem", message, fix });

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
