import { closeSync, fstatSync, openSync, readSync } from "node:fs";

const TAIL_BYTES = 65_536;

/** The last lines of a file, however large it is. */
export function lastLines(path: string, count = 20): string {
  const file = openSync(path, "r");
  try {
    const buffer = Buffer.alloc(TAIL_BYTES);
    const length = readSync(file, buffer, { position: Math.max(0, fstatSync(file).size - TAIL_BYTES) });
    return buffer.toString("utf8", 0, length).trimEnd().split("\n").slice(-count).join("\n");
  } finally {
    closeSync(file);
  }
}

/** The end of a log under its name, for an error message. */
export function logExcerpt(path: string): string {
  return `The end of ${path}:\n${lastLines(path)}`;
}
