import type { IncomingHttpHeaders } from "node:http";
import { z } from "zod";
import type { RouteRequest } from "../../core/http/api.ts";
import type { Permission, User } from "../../core/kube/access.ts";
import type { GatewayError } from "./errors.ts";

export interface Caller extends User {
  /** `token`, `apiserver`, `anonymous`, or the name that another authenticator gives. */
  via: string;
}

type ParamNames<Path> = Path extends `${string}:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | ParamNames<Tail>
    : Rest
  : Path extends `${string}*`
    ? "*"
    : never;

export type Strings = Record<string, string | undefined>;

/** One call that has been let in. */
export interface Call<Query = unknown, Body = unknown, Params = Strings> {
  readonly id: string;
  readonly caller: Caller;
  /** The address that the call came from, which is a proxy's if there is one. */
  readonly address: string;
  /** What was authorised: the path's `:namespace`, else `X-Tutti-Namespace`, else the caller's own, else `default`. */
  readonly namespace: string;
  /** The object that was authorised. Empty when the route names none. */
  readonly name: string;
  readonly params: Params;
  readonly query: Query;
  readonly body: Body;
  readonly headers: IncomingHttpHeaders;
  /** Aborts when the caller hangs up or the call's 30 s are over, and after `linger()` as that says. */
  readonly signal: AbortSignal;
  may(permission: Permission): Promise<boolean>;
  /** Throws a 403 unless the caller may. While the call lingers, this is checked again with the rest. */
  require(permission: Permission): Promise<void>;
  /**
   * Declares a long wait. The call has no deadline from then on, and counts as a stream. The signal aborts when the
   * caller hangs up or loses access, or the replica drains; whatever is thrown after that, the caller hears why.
   */
  linger(): AbortSignal;
  /** Call it before loading something large. It throws a 429 or a 503 when the replica has no room for it. */
  reserve(bytes: number): void;
  /** Calls a JSON route as the same caller, with that route's own checks. */
  invoke(request: RouteRequest): Promise<unknown>;
  /** What the caller may be told of something thrown. A fault of ours is logged. */
  describe(error: unknown): GatewayError;
}

export interface Guarded<Deps> extends Pick<Permission, "verb" | "resource"> {
  /** The object's name, where that is not the path's `:name`. The handler finds it in `call.name`. */
  name?: (request: { namespace: string; params: Strings; query: Strings }, deps: Deps) => string | undefined;
}

/**
 * Who may call. `authenticated` is for a route that holds no tenant's data, or asks `call.may` about each thing that
 * it touches. `anonymous` also admits callers with no valid credential, who may do nothing.
 */
export type Access<Deps> = Guarded<Deps> | "authenticated" | "anonymous";

/** As a route's `body`: the bytes as they came, of any content type. */
export const rawBody: z.ZodType<Buffer> = z.instanceof(Buffer);

export interface Route<Deps = never, Query = unknown, Body = unknown, Path extends string = string> {
  /** OpenAPI's `operationId`, and the `route` label of metrics. */
  id: string;
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** With `:parameters`, and perhaps a final `*`. */
  path: Path;
  summary: string;
  access: Access<Deps>;
  /** Its values arrive as strings. */
  query?: z.ZodType<Query>;
  /** JSON, unless it is `rawBody`. */
  body?: z.ZodType<Body>;
  /** By default 1 MiB, 64 levels, and only the limit on all of a caller's calls. */
  limits?: { bytes?: number; depth?: number; callsPerSecond?: number };
  /** For OpenAPI: the shape of the JSON reply, and any other media types. `websocket` stands for an upgrade. */
  reply?: z.ZodType;
  produces?: string[];
  /** On success. By default 200, or 204 when the handler returns nothing. */
  status?: number;
  /** Returns what to send as JSON, or one of the replies in `replies.ts`. */
  handle: (call: Call<Query, Body>, deps: Deps) => unknown;
}

type Definition<Deps, Query, Body, Path extends string> = Omit<Route<Deps, Query, Body, Path>, "handle"> & {
  handle(call: Call<Query, Body, Record<ParamNames<Path>, string>>, deps: Deps): unknown;
};

/** Declares a route. What it needs at run time comes as `deps`, so that routes can be listed with nothing running. */
export function defineRoute<Path extends string, Query = unknown, Body = unknown, Deps = unknown>(
  definition: Definition<Deps, Query, Body, Path>,
): Route<Deps> {
  return definition as unknown as Route<Deps>;
}
