import type { IncomingMessage } from "node:http";
import type { Permission, User } from "../../../core/kube/access.ts";
import { GatewayError } from "../errors.ts";
import { Capacity } from "../limits.ts";
import type { Caller } from "../route.ts";
import type { FrontProxy } from "./front-proxy.ts";

/** Kubernetes' word on tokens and permissions. */
export interface Reviews {
  identify(token: string): Promise<User | undefined>;
  allows(user: User, permission: Permission): Promise<boolean>;
}

/** Knows bearer credentials of Tutti's own. It is asked on every call and re-check, so it should answer from memory. */
export interface Authenticator {
  /** Credentials that start with this are never shown to Kubernetes. */
  prefix: string;
  /** Undefined when the credential is not valid, or no longer. */
  identify(credential: string): Promise<Caller | undefined> | Caller | undefined;
}

export const ANONYMOUS: Caller = { via: "anonymous", username: "system:anonymous" };

/** Enough for every peer to come back at once, and half of it for those behind one address. */
const MAX_UNIDENTIFIED = 4096;

/** Finds out who calls, and what they may do. */
export class Callers {
  frontProxy: FrontProxy | undefined;
  readonly authenticators: Authenticator[] = [];
  readonly #reviews: Reviews;
  readonly #byToken = new WeakMap<User, Caller>();
  readonly #unidentified = new Capacity(MAX_UNIDENTIFIED, "credentials waiting to be checked");

  constructor(reviews: Reviews) {
    this.#reviews = reviews;
  }

  /** Undefined without a valid credential. */
  async identify(request: IncomingMessage): Promise<Caller | undefined> {
    const proxied = this.frontProxy?.callerOf(request);
    if (proxied) return proxied.username === ANONYMOUS.username ? undefined : proxied;
    const header = request.headers.authorization ?? "";
    const token = /^bearer /i.test(header) ? header.slice("bearer ".length).trim() : "";
    if (!token) return undefined;
    const release = this.#unidentified.take(request.socket.remoteAddress ?? "");
    try {
      const own = this.authenticators.find(({ prefix }) => token.startsWith(prefix));
      if (own) return await own.identify(token);
      const user = await this.#reviews.identify(token);
      return user && this.#asCaller(user);
    } catch (error) {
      throw unchecked("credential", error);
    } finally {
      release();
    }
  }

  async allows(caller: Caller, permission: Permission): Promise<boolean> {
    try {
      return caller !== ANONYMOUS && (await this.#reviews.allows(caller, permission));
    } catch (error) {
      throw unchecked("permissions", error);
    }
  }

  /** The same object for as long as the user is, so that what is worked out from it can be remembered. */
  #asCaller(user: User): Caller {
    let caller = this.#byToken.get(user);
    if (!caller) {
      caller = { ...user, via: "token" };
      this.#byToken.set(user, caller);
    }
    return caller;
  }
}

function unchecked(what: string, cause: unknown): GatewayError {
  return new GatewayError(503, `the caller's ${what} cannot be checked just now`, {
    code: "REVIEW_FAILED",
    cause,
  });
}
