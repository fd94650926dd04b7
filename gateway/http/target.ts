import type { IncomingHttpHeaders } from "node:http";
import { homeNamespace, type Permission, type User } from "../../core/kube/access.ts";
import { GatewayError } from "./errors.ts";
import type { Route, Strings } from "./route.ts";

const NAMESPACE = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;
const NAME = /^[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?$/;

export interface Target {
  namespace: string;
  name: string;
  /** What RBAC must allow, unless the route is for any caller. */
  permission: Permission | undefined;
}

interface Request {
  caller: User;
  params: Strings;
  query: Strings;
  headers: IncomingHttpHeaders;
}

/** What a request is about. Both names are Kubernetes names, so neither can spell a wildcard or another's key. */
export function targetOf(
  { route, deps }: { route: Route<unknown>; deps: unknown },
  request: Request,
): Target {
  const { caller, params, query, headers } = request;
  const asked = params.namespace ?? headers["x-tutti-namespace"] ?? homeNamespace(caller) ?? "default";
  const namespace = checked("namespace", `${asked}`, NAMESPACE);
  const guard = typeof route.access === "object" ? route.access : undefined;
  const name = guard?.name ? guard.name({ namespace, params, query }, deps) : params.name;
  return {
    namespace,
    name: name === undefined ? "" : checked("name", name, NAME),
    permission: guard && { verb: guard.verb, resource: guard.resource, namespace, name },
  };
}

function checked(field: string, value: string, pattern: RegExp): string {
  if (pattern.test(value)) return value;
  const message = `${JSON.stringify(value.slice(0, 300))} is not a Kubernetes ${field}: use lower-case letters, digits and dashes`;
  throw new GatewayError(400, message, { details: { field } });
}
