// Reads a table as spreadsheets and people save it.
import { isUtf8 } from "node:buffer";
import { CsvError, type Options, parse } from "csv-parse/sync";

export interface Row {
  line: number;
  /** By column. Empty cells are left out. */
  cells: ReadonlyMap<string, string>;
}

export interface Table {
  separator: string;
  rows: Row[];
}

const SEPARATORS = [",", ";", "\t", "|", " "];
const TITLE_LINES = 50;
/** Not "#N/A" and the like, which are a spreadsheet's errors in the first column. */
const COMMENT = /^\s*(```|#(?![A-Z/0]+[!?A]))/;

/** `required` columns find the header, in any letter case and order. */
export function readTable(bytes: Uint8Array, required: readonly string[]): Table {
  const lines = decode(bytes).split(/\r*\n|\r/);
  const { index, separator, columns } = findHeader(lines.slice(0, TITLE_LINES), required);
  const twice = columns.find((name, column) => name && columns.indexOf(name) !== column);
  if (twice) throw new Error(`line ${index + 1}: the column ${twice} appears twice`);

  const rows: Row[] = [];
  let lastLine = index + 1;
  const onRecord = (record: string[], { lines: read }: { lines: number }): null => {
    const line = lastLine + 1;
    lastLine = index + 1 + read;
    const row = rowOf(record, columns, line);
    if (row) rows.push(row);
    return null;
  };
  const body = lines.slice(index + 1).map((line) => (COMMENT.test(line) ? "" : line));
  try {
    parse(body.join("\n"), { ...dialectOf(separator), on_record: onRecord });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new Error(`line ${lastLine + 1}: a quotation mark is not closed, or has text after it`);
  }
  return { separator, rows };
}

function dialectOf(delimiter: string): Options {
  return {
    delimiter,
    record_delimiter: "\n",
    relax_column_count: true,
    ltrim: true,
    rtrim: true,
    relax_quotes: true,
  };
}

function rowOf(record: string[], columns: string[], line: number): Row | undefined {
  const values = record.map(tidy);
  const isHeader = values.every((value, column) => nameOf(value) === (columns[column] ?? ""));
  if (isHeader || values.every((value) => value === "")) return undefined;
  if (values.slice(columns.length).some((value) => value !== "")) {
    throw new Error(
      `line ${line}: it has more cells than the header; quote a value that contains the separator`,
    );
  }
  const cells = new Map<string, string>();
  for (const [column, name] of columns.entries()) if (values[column]) cells.set(name, values[column]);
  return { line, cells };
}

/** Drops what cannot be seen, such as a second byte-order mark, and DOS's end-of-file mark. */
function tidy(cell: string): string {
  return /^[\w.]*$/.test(cell)
    ? cell
    : cell
        .normalize("NFKC")
        .replace(/\s+/g, " ")
        .replace(/[\p{Cf}\p{Cc}]/gu, "")
        .trim();
}

function nameOf(cell: string): string {
  return tidy(cell)
    .toLowerCase()
    .replace(/^#\s*/, "")
    .replace(/[\s-]+/g, "_");
}

function findHeader(
  lines: string[],
  required: readonly string[],
): { index: number; separator: string; columns: string[] } {
  const readings = lines.flatMap((line, index) =>
    SEPARATORS.map((separator) => {
      const columns = columnsOf(line, separator);
      return { index, separator, columns, missing: required.filter((name) => !columns.includes(name)) };
    }),
  );
  const best = readings.reduce((a, b) => (b.missing.length < a.missing.length ? b : a));
  if (best.missing.length === 0) return best;
  if (best.missing.length < required.length) {
    throw new Error(`line ${best.index + 1}: the header has no column ${best.missing.join(" or ")}`);
  }
  throw new Error(`line 1: there is no header; the first line should be ${required.join(",")}`);
}

function columnsOf(line: string, separator: string): string[] {
  try {
    return (parse(line.slice(0, 10_000), dialectOf(separator))[0] ?? []).map(nameOf);
  } catch {
    // A title is free text.
    return [];
  }
}

export function decode(bytes: Uint8Array): string {
  const head = bytes.subarray(0, 200);
  if (head[0] === 0x50 && head[1] === 0x4b && head[2] === 3)
    throw new Error("this is a workbook or an archive; save it as CSV");
  if (head[0] === 0x1f && head[1] === 0x8b) throw new Error("this is compressed; gunzip it first");
  // The columns' names are ASCII, so in a wide encoding the zero bytes give away its width and order.
  const zeros = head.filter((byte) => byte === 0).length / head.length;
  if (zeros > 0.55) return decodeUtf32(bytes, head[0] !== 0);
  if (head[0] === 0xff && head[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (head[0] === 0xfe && head[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  if (zeros > 0.25) return new TextDecoder(head.indexOf(0) % 2 === 1 ? "utf-16le" : "utf-16be").decode(bytes);
  if (isUtf8(bytes)) return new TextDecoder().decode(bytes);
  // Only a queue's name can be affected, and any single-byte reading keeps different names different.
  const western = new TextDecoder("windows-1252");
  return Buffer.from(bytes)
    .toString("latin1")
    .replace(/[\x80-\xff]+/g, (run) => {
      const letters = Buffer.from(run, "latin1");
      return isUtf8(letters) ? letters.toString() : western.decode(letters);
    });
}

function decodeUtf32(bytes: Uint8Array, littleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  let text = "";
  for (let offset = 0; offset + 4 <= bytes.length; offset += 4) {
    const point = view.getUint32(offset, littleEndian);
    text += String.fromCodePoint(point > 0x10ffff ? 0xfffd : point);
  }
  return text.replace(/^\ufeff/, "");
}
