import { isOwn, parseLoosely } from "../../../core/ucxl/address.ts";
import type { Query } from "./route.ts";

const PAGES = new Map([
  ["gpujobs", "jobs"],
  ["coordinationsessions", "sessions"],
  ["decisionrecords", "decisions"],
  ["logs", "logs"],
]);

export function isAddress(text: string): boolean {
  return /^ucxl:\/\//i.test(text);
}

function ownObjectAt(text: string): { namespace: string; plural: string; path: string[] } | undefined {
  try {
    const address = parseLoosely(text);
    return isOwn(address)
      ? { namespace: address.project, plural: address.task, path: address.path.split("/") }
      : undefined;
  } catch {
    // The gateway says what is wrong with it.
    return undefined;
  }
}

/** The page of what a UCXL address names: one of Tutti's own objects, or else stored content. */
export function routeOfAddress(address: string): { path: string[]; query: Query } {
  const { namespace = "", plural = "", path: [name, entry] = [] } = ownObjectAt(address) ?? {};
  const page = PAGES.get(plural);
  if (page && name) return { path: [page, namespace, name], query: { entry } };
  if (plural === "peers" || plural === "leases")
    return { path: ["peers"], query: { namespace, mark: `${plural}/${name}` } };
  return { path: ["content"], query: { address } };
}
