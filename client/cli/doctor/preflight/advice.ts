import type { Finding } from "../finding.ts";

/** A finding, with what it means for the install. */
export interface Advice extends Finding {
  /** Helm values, by their dotted names. */
  set?: Record<string, string | boolean | null>;
  /** Commands to run first. */
  before?: string[];
}
