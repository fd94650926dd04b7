import { DEFAULT_QUEUE } from "../../crds/schemas/gpuqueue.ts";
import { type Row, readTable, type Table } from "./table.ts";

export interface TraceJob {
  line: number;
  submitSeconds: number;
  durationSeconds: number;
  gpus: number;
  queue: string;
  priority: number;
}

export type DecimalMark = "." | ",";

const REQUIRED = ["submit_seconds", "duration_seconds", "gpus"];
/** Three centuries, which leaves room for times counted from 1970 and keeps milliseconds exact. */
const MOST = 1e10;

/** The jobs in order of submission. An error names the line. */
export function readTrace(bytes: Uint8Array, decimal?: DecimalMark): TraceJob[] {
  const table = readTable(bytes, REQUIRED);
  if (table.rows.length === 0) throw new Error("there are no jobs below the header");
  const mark = decimal ?? decimalMarkOf(table);
  return table.rows.map((row) => jobOf(row, mark)).sort((a, b) => a.submitSeconds - b.submitSeconds);
}

function jobOf({ line, cells }: Row, mark: DecimalMark | undefined): TraceJob {
  const read = (column: string, wanted: string, valid: (value: number) => boolean): number => {
    const text = cells.get(column);
    if (text === undefined) throw new Error(`line ${line}: ${column} is empty`);
    const cell = `line ${line}: ${column} is ${JSON.stringify(text.slice(0, 40))}`;
    if (!mark && AMBIGUOUS.test(text)) {
      throw new Error(`${cell}, which could be a fraction or thousands; pass --decimal . or --decimal ,`);
    }
    const value = numberOf(text, mark ?? ".");
    if (!valid(value)) throw new Error(`${cell}; it must be ${wanted}`);
    if (Math.abs(value) > MOST) throw new Error(`${cell}; it must be at most ${MOST}`);
    return value;
  };
  const seconds = (column: string): number =>
    read(column, "a number of seconds, 0 or more", (value) => value >= 0);
  return {
    line,
    submitSeconds: seconds("submit_seconds"),
    durationSeconds: seconds("duration_seconds"),
    gpus: read("gpus", "a whole number, 1 or more", (value) => Number.isInteger(value) && value >= 1),
    queue: cells.get("queue")?.toLowerCase() ?? DEFAULT_QUEUE,
    priority: cells.has("priority") ? read("priority", "a whole number", Number.isInteger) : 0,
  };
}

const AMBIGUOUS = /^[1-9]\d{0,2}[.,]\d{3}$/;
const FORMS = {
  ".": /^[+-]?(\d*|[1-9]\d{0,2}([, '’]\d{3})+)(\.\d*)?(e[+-]?\d+)?$/i,
  ",": /^[+-]?(\d*|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?(e[+-]?\d+)?$/i,
};

function numberOf(cell: string, mark: DecimalMark): number {
  // Spreadsheets keep a number as text by writing '12 or ="12".
  const text = cell.replace(/^'|^="(.*)"$/, "$1").replace("−", "-");
  if (!/\d/.test(text) || !FORMS[mark].test(text)) return Number.NaN;
  return Number(text.replace(/[., '’]/g, (sign) => (sign === mark ? "." : "")));
}

/** From the first number that reads only one way, or else from the separator. */
function decimalMarkOf({ rows, separator }: Table): DecimalMark | undefined {
  for (const text of rows
    .values()
    .flatMap(({ cells }) => REQUIRED.map((column) => cells.get(column) ?? ""))) {
    const [point, comma] = [FORMS["."].test(text), FORMS[","].test(text)];
    if (point !== comma) return point ? "." : ",";
  }
  return separator === "," ? "." : undefined;
}
