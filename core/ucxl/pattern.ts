import { globMatches } from "../lib/glob.ts";
import { type Address, ANY, PARTS } from "./address.ts";

/** Whether a part stands for more than itself. */
export function isWild(part: string): boolean {
  return part === ANY || part.includes("*");
}

/** Content can be stored at `any`, as for anyone, but not at a glob. */
export function globIn(address: Address): string | undefined {
  return [...PARTS, "path" as const].find((field) => address[field].includes("*"));
}

/** A pattern with no path matches every path. */
export function matches(pattern: Address, address: Address): boolean {
  return PARTS.every((part) => partMatches(pattern[part], address[part])) && pathMatches(pattern, address);
}

/** Like `matches`, but `any` counts on both sides: what is sent to any reviewer concerns each of them. */
export function concerns(pattern: Address, address: Address): boolean {
  const reaches = PARTS.every((part) => address[part] === ANY || partMatches(pattern[part], address[part]));
  return reaches && pathMatches(pattern, address);
}

export function partMatches(pattern: string, value: string): boolean {
  return pattern === ANY || globMatches(pattern, value);
}

function pathMatches(pattern: Address, { path }: Address): boolean {
  return pattern.path === "" || globMatches(pattern.path, path);
}
