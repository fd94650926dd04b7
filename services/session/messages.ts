import { EventEmitter } from "node:events";
import { LRUCache } from "lru-cache";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { describeIssues } from "../../core/lib/errors.ts";
import type { Entry, EntryRef } from "../../core/log/entry.ts";
import { SESSION_FORMAT, type StoredMessage, storedMessage } from "../../core/session/messages.ts";
import { type LoggedMessage, VoteTally } from "../../core/session/tally.ts";
import { termsHash } from "../../core/session/terms.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { type CoordinationSession, sessionId } from "../../crds/schemas/session.ts";
import { flawOf, type Logs } from "../log/logs.ts";

/** One Log for all of a namespace's sessions, since each stream costs NATS a Raft group. It outlives them. */
const SESSIONS_LOG = "tutti-sessions";
const SPOKEN = "tutti.sessions.spoken";

export type NewMessage = Pick<StoredMessage, "type"> &
  Partial<Pick<StoredMessage, "content" | "seats" | "outcome" | "proposal">>;

/** What has been said in sessions, on every replica. It emits `spoken`, at best effort, with a session's key. */
export class SessionMessages extends EventEmitter<{ spoken: [key: string] }> {
  readonly #logs: Logs;
  readonly #nats: Nats;
  readonly #tallies = new LRUCache<string, { id: string; tally: VoteTally }>({ max: 2048 });

  constructor(logs: Logs, nats: Nats) {
    super();
    this.#logs = logs;
    this.#nats = nats;
    nats.subscribe(SPOKEN, (message) => this.emit("spoken", message.string()));
  }

  /** Resolves once it is on disk. Whether it counts is for the tally to say. */
  async record(session: CoordinationSession, author: string, statement: NewMessage): Promise<EntryRef> {
    const { name, namespace = "" } = session.metadata;
    const log = { namespace, name: SESSIONS_LOG };
    const data: StoredMessage = {
      format: SESSION_FORMAT,
      session: name,
      terms: termsHash(session.spec),
      content: "",
      seats: [],
      ...statement,
    };
    await this.#logs.ensure(log);
    const [stored] = await this.#logs.append(log, {
      author,
      entries: [{ type: typeOf(session), data }],
      system: true,
    });
    if (!stored) throw new Error("the Log acknowledged no entry");
    this.#nats.announce(SPOKEN, keyOf(session.metadata));
    return stored;
  }

  /** Includes all that was acknowledged before this call. Only what is new since the last call is read. */
  async tally(session: CoordinationSession): Promise<VoteTally> {
    const id = sessionId(session);
    const known = this.#tallies.get(session.metadata.uid);
    const tally = known?.id === id ? known.tally : new VoteTally(session.spec);
    this.#tallies.set(session.metadata.uid, { id, tally });
    for (let start: number | undefined = tally.next; start !== undefined; ) {
      const page = await this.read(session, start);
      for (const said of page.said) tally.hear(said);
      start = page.next;
    }
    return tally;
  }

  forget({ metadata }: CoordinationSession): void {
    this.#tallies.delete(metadata.uid);
  }

  /** `next` is absent at the end. */
  async read(session: CoordinationSession, start: number): Promise<{ said: LoggedMessage[]; next?: number }> {
    const opened = await this.#logs.ensure({
      namespace: session.metadata.namespace ?? "",
      name: SESSIONS_LOG,
    });
    // Votes from a Log that was tampered with must decide nothing.
    const flaw = flawOf(opened);
    if (flaw) throw flaw;
    const { entries, next, total } = await opened.stored.read({ start, type: typeOf(session) });
    // The id is in the status, so whoever can write that could point it at the votes of another session.
    const own = termsHash(session.spec);
    const said = entries.map(saidIn).filter(({ terms }) => terms === own);
    return { said, ...(next < total && { next }) };
  }
}

/** NATS indexes entries by type, so one session is read without scanning the others. */
function typeOf(session: CoordinationSession): string {
  return `session:${sessionId(session)}`;
}

function saidIn({ index, timestamp, author, data }: Entry): LoggedMessage & StoredMessage {
  const parsed = storedMessage.safeParse(data);
  if (!parsed.success) throw new Error(`entry ${index} of ${SESSIONS_LOG}: ${describeIssues(parsed.error)}`);
  return { ...parsed.data, index, timestamp, author };
}
