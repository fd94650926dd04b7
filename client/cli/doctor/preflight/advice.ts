import type { Finding } from "../finding.ts";

/** A finding, with what it means for the install. */
export interface Advice extends Finding {
  /** Helm values, by their dotted names. */
  set?: Record<string, string | boolean | null>;
  /** Commands to run first. */
  before?: string[];
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
