import { readFileSync, statSync } from "node:fs";

const MAX_FILE_BYTES = 2 ** 20;

/** A text file in UTF-8 or UTF-16. Any other encoding has to be named, since it cannot be told by looking. */
export function readText(file: string, fallback?: string): string {
  const stats = statSync(file);
  if (stats.size > MAX_FILE_BYTES) throw new Error("it is larger than 1 MiB");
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
    if (fallback) return new TextDecoder(fallback).decode(bytes);
    const line = bytes.toString().split("\ufffd", 1)[0]?.split("\n").length;
    throw new Error(
      `line ${line} is not UTF-8; save it as UTF-8, or import with --encoding, such as windows-1252`,
    );
  }
}
