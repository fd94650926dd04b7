// All that a page shows is in its address's fragment, so that any link can be shared, under any ingress's prefix.
import { Store } from "./store.ts";

export type Query = Record<string, string | number | undefined>;

export interface Route {
  path: string[];
  query: Record<string, string | undefined>;
}

function read(): Route {
  const [, path = "", query = ""] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  return {
    path: path.split("/").filter(Boolean).map(decode),
    query: Object.fromEntries(new URLSearchParams(query)),
  };
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

export const route = new Store(read());
addEventListener("hashchange", () => route.set(read()));

/** Colons stay as they are, since a record's id has them. */
export function target(path: string[], query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined || value === "" ? [] : [[name, `${value}`]],
  );
  const segments = path.map((segment) => encodeURIComponent(segment).replaceAll("%3A", ":"));
  return `${segments.join("/")}${pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : ""}`;
}

/** A link to another page, which keeps the chosen namespace. */
export function href(path: string[], query: Query = {}): string {
  return `#/${target(path, { namespace: route.value.query.namespace, ...query })}`;
}

/** Changes this page's query, without a step in the browser's history. */
export function adjust(change: Query): void {
  const { path, query } = route.value;
  history.replaceState(null, "", `#/${target(path, { ...query, ...change })}`);
  route.set(read());
}
