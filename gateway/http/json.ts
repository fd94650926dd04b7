import { isUtf8 } from "node:buffer";
import type { z } from "zod";
import { parseDuration } from "../../core/lib/duration.ts";
import { describeIssues, messageOf } from "../../core/lib/errors.ts";
import { GatewayError } from "./errors.ts";

export const MAX_DEPTH = 64;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** Setting this bit turns square brackets into curly ones. */
const CURLY = 0x20;
const OPEN = 0x7b;
const CLOSE = 0x7d;

/** Parses a caller's JSON. What is too deep is refused before anything is built from it. */
export function parseJson(bytes: Buffer, maxDepth: number = MAX_DEPTH): unknown {
  if (!isUtf8(bytes)) throw invalidPayload("the body is not UTF-8");
  if (isDeeperThan(bytes, maxDepth))
    throw invalidPayload(`the JSON is nested deeper than the limit of ${maxDepth}`);
  try {
    const byteOrderMark = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    return JSON.parse(bytes.toString("utf8", byteOrderMark ? 3 : 0));
  } catch (error) {
    throw invalidPayload(`the body is not JSON: ${messageOf(error)}`);
  }
}

/** Checks a caller's input, or throws a 400 that names the fields at fault. */
export function parseInput<T>(schema: z.ZodType<T>, input: unknown, part: "query" | "body"): T {
  const parsed = schema.safeParse(input);
  if (parsed.success) return parsed.data;
  throw new GatewayError(400, `invalid ${part}: ${describeIssues(parsed.error).slice(0, 2000)}`, {
    code: part === "body" ? "INVALID_PAYLOAD" : "BAD_REQUEST",
    details: { field: parsed.error.issues[0]?.path.join(".") },
  });
}

/** A caller's duration in milliseconds, or a 400 that names the field and its bounds. */
export function durationOf(
  field: string,
  text: string | undefined,
  least: string,
  most: string,
): number | undefined {
  if (text === undefined) return undefined;
  try {
    const milliseconds = parseDuration(text);
    if (milliseconds >= parseDuration(least) && milliseconds <= parseDuration(most)) return milliseconds;
    throw new Error(`it must be from ${least} to ${most}`);
  } catch (error) {
    throw new GatewayError(400, `invalid ${field}: ${messageOf(error)}`, {
      code: "INVALID_PAYLOAD",
      details: { field },
    });
  }
}

function invalidPayload(message: string): GatewayError {
  return new GatewayError(400, message, { code: "INVALID_PAYLOAD" });
}

function isDeeperThan(bytes: Buffer, limit: number): boolean {
  let depth = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] ?? 0;
    if (byte === QUOTE) at = endOfString(bytes, at + 1);
    else if ((byte | CURLY) === CLOSE) depth--;
    else if ((byte | CURLY) === OPEN && ++depth > limit) return true;
  }
  return false;
}

function endOfString(bytes: Buffer, from: number): number {
  const quote = bytes.indexOf(QUOTE, from);
  if (quote < 0) return bytes.length;
  if (bytes[quote - 1] !== BACKSLASH) return quote;
  let at = from;
  while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
  return at;
}
