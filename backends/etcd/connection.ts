import { messageOf } from "../../core/lib/errors.ts";
import { pause } from "../clock/pause.ts";
import { EtcdError, failedWith } from "./errors.ts";
import { Member, type Tls, type WatchStream } from "./member.ts";
import type { Method, RequestOf, ResponseOf } from "./protocol.ts";

export interface EtcdCredentials extends Tls {
  username?: string;
  password?: string;
}

export interface EtcdOptions {
  urls: string[];
  /** Asked on first use and again after failures, so a Secret may appear late or be rotated. */
  credentials?: () => Promise<EtcdCredentials>;
  /** Where authentication is off, make these credentials root's and turn it on. For an etcd that is Tutti's alone. */
  enableAuthentication?: boolean;
  /** For a whole call, with its retries. */
  timeoutMs?: number;
}

interface Link {
  credentials: EtcdCredentials;
  members: Member[];
  openedAt: number;
  token?: Promise<string | undefined>;
}

type Send<T> = (member: Member, token: string | undefined, timeoutMs: number) => Promise<T>;

const DEFAULT_TIMEOUT_MS = 5000;
const ATTEMPT_TIMEOUT_MS = 2000;
const RETRY_PAUSE_MS = 50;
const REREAD_CREDENTIALS_MS = 5000;

/** Calls to whichever member answers. Making one does no I/O and cannot fail. */
export class Connection {
  readonly #options: EtcdOptions;
  #link: Promise<Link> | undefined;
  #preferred = 0;
  #closed = false;

  constructor(options: EtcdOptions) {
    this.#options = options;
  }

  /** A call that may have reached etcd is sent again only if it is `repeatable`. */
  async call<M extends Method>(
    method: M,
    request: RequestOf<M>,
    repeatable: boolean,
  ): Promise<ResponseOf<M>> {
    return this.#attempts(repeatable, (member, token, timeoutMs) =>
      member.call(method, request, { token, timeoutMs }),
    );
  }

  openWatch(): Promise<WatchStream> {
    return this.#attempts(true, async (member, token) => member.watch(token));
  }

  close(): void {
    this.#closed = true;
    this.#unlink();
  }

  async #attempts<T>(repeatable: boolean, send: Send<T>): Promise<T> {
    const deadline = performance.now() + (this.#options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    for (let attempt = 1; ; attempt++) {
      const link = await this.#linked();
      const member = await this.#connectedMember(link, deadline);
      let sent = false;
      try {
        return await this.#withToken(link, member, (token) => {
          sent = true;
          return send(member, token, Math.min(ATTEMPT_TIMEOUT_MS, deadline - performance.now()));
        });
      } catch (error) {
        if (failedWith(error, "StaleToken") && attempt <= 2) continue;
        if (!failedWith(error, "Unavailable")) throw error;
        this.#avoid(link, member);
        if (!mayRetry(sent && !repeatable, deadline)) throw error;
        await pause(RETRY_PAUSE_MS);
      }
    }
  }

  async #withToken<T>(link: Link, member: Member, use: (token?: string) => Promise<T>): Promise<T> {
    link.token ??= this.#signIn(member, link.credentials).catch((error: unknown) => {
      link.token = undefined;
      if (!failedWith(error, "Unavailable")) this.#rereadCredentials(link);
      throw error;
    });
    const { token } = link;
    try {
      return await use(await token);
    } catch (error) {
      if (failedWith(error, "StaleToken") && link.token === token) link.token = undefined;
      throw error;
    }
  }

  #avoid({ members }: Link, member: Member): void {
    if (members.length === 1 || members[this.#preferred] !== member) return;
    // A frozen member keeps its connection, so its watches would look quiet rather than broken.
    member.cancelWatches();
    this.#preferred = (this.#preferred + 1) % members.length;
  }

  async #connectedMember(link: Link, deadline: number): Promise<Member> {
    const { members } = link;
    for (;;) {
      if (this.#closed) throw closedError();
      for (let step = 0; step < members.length; step++) {
        const index = (this.#preferred + step) % members.length;
        if (!members[index]?.isConnected()) continue;
        this.#preferred = index;
        return members[index];
      }
      if (performance.now() >= deadline || members.every((member) => member.isFailing())) break;
      await pause(10);
    }
    this.#rereadCredentials(link);
    throw new EtcdError(
      "Unavailable",
      `etcd is unavailable: cannot connect to ${this.#options.urls.join(", ")}`,
    );
  }

  #linked(): Promise<Link> {
    if (this.#closed) throw closedError();
    this.#link ??= this.#open().catch((error: unknown) => {
      this.#link = undefined;
      throw new EtcdError("Unavailable", `etcd's credentials cannot be used: ${messageOf(error)}`);
    });
    return this.#link;
  }

  async #open(): Promise<Link> {
    const credentials = (await this.#options.credentials?.()) ?? {};
    const members = this.#options.urls.map((url) => new Member(url, credentials));
    return { credentials, members, openedAt: performance.now() };
  }

  #rereadCredentials(link: Link): void {
    if (!this.#options.credentials || performance.now() - link.openedAt < REREAD_CREDENTIALS_MS) return;
    link.openedAt = Number.POSITIVE_INFINITY;
    this.#unlink();
  }

  #unlink(): void {
    const close = ({ members }: Link): void => {
      for (const member of members) member.close();
    };
    this.#link?.then(close, () => {});
    this.#link = undefined;
  }

  async #signIn(member: Member, { username: name, password }: EtcdCredentials): Promise<string | undefined> {
    if (!name || !password) return undefined;
    const options = { timeoutMs: ATTEMPT_TIMEOUT_MS };
    const authenticate = async (): Promise<string> =>
      (await member.call("Auth.Authenticate", { name, password }, options)).token;
    try {
      return await authenticate();
    } catch (error) {
      if (!messageOf(error).includes("authentication is not enabled")) throw error;
    }
    if (!this.#options.enableAuthentication) return undefined;
    await member.call("Auth.UserAdd", { name, password }, options).catch(unlessDoneAlready);
    await member.call("Auth.RoleAdd", { name: "root" }, options).catch(unlessDoneAlready);
    await member.call("Auth.UserGrantRole", { user: name, role: "root" }, options).catch(unlessDoneAlready);
    await member.call("Auth.AuthEnable", {}, options).catch(unlessDoneAlready);
    return authenticate();
  }
}

function mayRetry(couldApplyTwice: boolean, deadline: number): boolean {
  return !couldApplyTwice && deadline - performance.now() > 2 * RETRY_PAUSE_MS;
}

/** Every replica turns authentication on, and any of them may be first. */
function unlessDoneAlready(error: unknown): void {
  if (!failedWith(error, "StaleToken") && !messageOf(error).includes("already exists")) throw error;
}

function closedError(): EtcdError {
  return new EtcdError("Unavailable", "The connection to etcd is closed");
}
