import { createReadStream } from "node:fs";
import { messageOf } from "../../../core/lib/errors.ts";

const LONGEST_LINE = 4 * 2 ** 20;

export interface Line {
  /** For messages: the file and the line's number. */
  place: string;
  text: string;
}

/** The text of a file, or of standard input for `-`: UTF-8, or UTF-16 with its mark, as PowerShell saves it. */
async function* decode(file: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  const text = (bytes?: Buffer): string => {
    try {
      return decoder?.decode(bytes, { stream: bytes !== undefined }) ?? "";
    } catch {
      throw new Error(`${nameOf(file)} is not ${decoder?.encoding.toUpperCase()} text; save it as UTF-8`);
    }
  };
  for await (const chunk of file === "-" ? process.stdin : createReadStream(file)) {
    decoder ??= new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[Number(chunk[0])] ?? "utf-8", {
      fatal: true,
    });
    yield text(chunk);
  }
  yield text();
}

/** The lines that are not blank, as they arrive. */
export async function* readLines(file: string): AsyncGenerator<Line, void> {
  let number = 0;
  let partial = "";
  const numbered = (lines: string[]): Line[] =>
    lines
      .map((line) => ({ place: `${nameOf(file)}, line ${++number}`, text: line.replace(/\r$/, "") }))
      .filter(({ text }) => text.trim() !== "");
  for await (const text of decode(file)) {
    const lines = (partial + text).split("\n");
    partial = lines.pop() ?? "";
    yield* numbered(lines);
    if (partial.length > LONGEST_LINE)
      throw new Error(`${nameOf(file)}, line ${number + 1} is longer than 4 MiB`);
  }
  yield* numbered([partial]);
}

/** A signed note's own line endings are `\n`, whatever an editor has made of them. */
export async function readNote(file: string): Promise<string> {
  return `${(await Array.fromAsync(decode(file))).join("").replaceAll("\r\n", "\n").trimEnd()}\n`;
}

export function parseJsonLine({ place, text }: Line, hint = ""): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`${place} is not JSON${hint}: ${messageOf(error)}`);
  }
}

function nameOf(file: string): string {
  return file === "-" ? "standard input" : file;
}
