import { isUtf8 } from "node:buffer";

/** Node reads a header's value as Latin-1, and nearly every client writes UTF-8. */
export function headerText(value: string): string {
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}
