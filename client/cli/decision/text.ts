import { readFileSync, statSync } from "node:fs";
import { messageOf } from "../../../core/lib/errors.ts";

interface Reading {
  maxMiB?: number;
  /** Reads a file that is neither UTF-8 nor UTF-16, since no other encoding can be told by looking. */
  encoding?: string | undefined;
  /** How to name one, if the command can. */
  hint?: string;
}

/** What `parse` makes of a file's text. Any error names the file. */
export function readAs<T>(file: string, parse: (text: string) => T, reading?: Reading): T {
  try {
    return parse(readText(file, reading));
  } catch (error) {
    // The system's own errors name it already.
    throw (error as NodeJS.ErrnoException).path ? error : new Error(`${file}: ${messageOf(error)}`);
  }
}

export function readText(file: string, { maxMiB = 1, encoding, hint = "" }: Reading = {}): string {
  if (statSync(file).size > maxMiB * 2 ** 20) throw new Error(`it is larger than ${maxMiB} MiB`);
  const bytes = readFileSync(file);
  const marked = bytes[0] === 0xff || bytes[0] === 0xfe;
  const [first, second] = bytes.subarray(marked ? 2 : 0);
  if (first === 0 && second === 0) throw new Error("it is UTF-32, or not text; save it as UTF-8");
  // Without a byte-order mark, the zero half of an ASCII first character gives UTF-16 away.
  if (marked || first === 0 || second === 0) {
    return new TextDecoder(bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : "utf-16le").decode(bytes);
  }
  if (bytes.includes(0)) throw new Error("it holds a NUL byte, so it is not text");
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    if (encoding) return new TextDecoder(encoding).decode(bytes);
    const line = bytes.toString().split("\ufffd", 1)[0]?.split("\n").length;
    throw new Error(`line ${line} is not UTF-8; save it as UTF-8${hint}`);
  }
}
