import { createPrivateKey, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import type { KeyPair, Term } from "./issue.ts";

export interface Chain {
  authority: KeyPair;
  serving: KeyPair;
}

export interface Needs extends Term {
  hosts: string[];
}

/** About ten years, for serving certificates of 90 days. */
const AUTHORITY_TERMS = 40;

/**
 * The chain that should replace `chain`, or undefined while it will do. A certificate is renewed with a third of its
 * term left. The CA keeps its key, so old and new certificates vouch for each other and no order of roll-out can fail.
 */
export async function renewed(chain: Chain, needs: Needs): Promise<Chain | undefined> {
  const authorityTerm = { now: needs.now, validityMs: needs.validityMs * AUTHORITY_TERMS };
  const root = readPair(chain.authority);
  const leaf = readPair(chain.serving);
  const rootLasts = root !== undefined && lasts(root, authorityTerm);
  const leafLasts = root !== undefined && leaf?.verify(root.publicKey) === true && lasts(leaf, needs);
  if (rootLasts && leafLasts && needs.hosts.every((host) => covers(leaf, host))) return undefined;

  // Loaded only here, to keep it out of the memory of a replica that has nothing to issue.
  const { issueAuthority, issueServing } = await import("./issue.ts");
  const authority = rootLasts
    ? chain.authority
    : await issueAuthority(authorityTerm, root && chain.authority.key);
  // Replicas that want different hosts, as in an upgrade, would otherwise undo each other's work forever.
  const hosts = new Set([...needs.hosts, ...(leafLasts ? hostsOf(leaf) : [])]);
  return { authority, serving: await issueServing(needs, authority, [...hosts]) };
}

/** Undefined unless both halves can be read and belong together. */
export function readPair({ cert, key }: KeyPair): X509Certificate | undefined {
  try {
    const certificate = new X509Certificate(cert);
    return certificate.checkPrivateKey(createPrivateKey(key)) ? certificate : undefined;
  } catch {
    return undefined;
  }
}

function lasts(certificate: X509Certificate, { now, validityMs }: Term): boolean {
  return certificate.validToDate.getTime() - now > validityMs / 3;
}

function covers(certificate: X509Certificate, host: string): boolean {
  return isIP(host) ? certificate.checkIP(host) !== undefined : hostsOf(certificate).includes(host);
}

function hostsOf({ subjectAltName = "" }: X509Certificate): string[] {
  return subjectAltName.split(", ").flatMap((name) => /^(?:DNS|IP Address):(.+)$/.exec(name)?.[1] ?? []);
}
