// One route calling another in the same process, with the same caller and the same checks.

import type { RouteRequest } from "../../core/http/api.ts";
import type { Permission } from "../../core/kube/access.ts";
import { GatewayError, type Translate } from "./errors.ts";
import { parseInput } from "./json.ts";
import type { RateLimit } from "./limits.ts";
import { Content, JSON_TYPE } from "./replies.ts";
import type { Call, Route, Strings } from "./route.ts";
import { targetOf } from "./target.ts";

export interface Mounted {
  route: Route<unknown>;
  deps: unknown;
  maxBytes: number;
  rate: RateLimit | undefined;
  translate: Translate | undefined;
}

export async function invoke(outer: Call, routes: Mounted[], request: RouteRequest): Promise<unknown> {
  const { mounted, params } = find(routes, request);
  const { route, deps, rate, translate } = mounted;
  const { id, caller, address } = outer;
  const headers = { "x-tutti-namespace": outer.namespace };
  const given = Object.entries(request.query ?? {}).filter(([, value]) => value !== undefined);
  const query = Object.fromEntries(given.map(([key, value]) => [key, `${value}`]));
  const { namespace, name, permission } = targetOf(mounted, { caller, params, query, headers });
  rate?.take(caller.username);
  if (permission) await outer.require(permission);

  const scoped = (asked: Permission): Permission => ({ ...asked, namespace: asked.namespace ?? namespace });
  const call: Call = {
    ...{ id, caller, address, namespace, name, params, headers },
    query: route.query && parseInput(route.query, query, "query"),
    body: route.body && parseInput(route.body, request.body, "body"),
    signal: outer.signal,
    may: (asked) => outer.may(scoped(asked)),
    require: (asked) => outer.require(scoped(asked)),
    linger: () => outer.linger(),
    reserve: (bytes) => outer.reserve(bytes),
    invoke: (next) => invoke(call, routes, next),
    describe: (error) => outer.describe(error),
  };
  try {
    const result = await route.handle(call, deps);
    return result instanceof Content && result.type === JSON_TYPE ? JSON.parse(`${result.body}`) : result;
  } catch (error) {
    throw translate?.(error) ?? error;
  }
}

function find(routes: Mounted[], { method, path }: RouteRequest): { mounted: Mounted; params: Strings } {
  const segments = path.split("/").map(decodeURIComponent);
  const [best] = routes
    .filter(({ route }) => route.method === method)
    .flatMap((mounted) => {
      const pattern = mounted.route.path.split("/");
      const fits =
        pattern.length === segments.length &&
        pattern.every((part, at) => part.startsWith(":") || part === segments[at]);
      const params = pattern.flatMap((part, at) =>
        part.startsWith(":") ? [[part.slice(1), segments[at]]] : [],
      );
      return fits ? { mounted, params } : [];
    })
    .sort((a, b) => a.params.length - b.params.length);
  if (!best)
    throw new GatewayError(404, `this needs ${method} ${path}, whose feature is off`, { code: "NO_ROUTE" });
  return { mounted: best.mounted, params: Object.fromEntries(best.params) };
}
