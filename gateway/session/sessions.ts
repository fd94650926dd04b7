import type { KubeClient } from "../../backends/kube/client.ts";
import type { Informer } from "../../backends/kube/informer.ts";
import { isVote, type Receipt, type Transcript } from "../../core/session/messages.ts";
import type { VoteTally } from "../../core/session/tally.ts";
import { deadlineOf, whyBarred } from "../../core/session/terms.ts";
import { objectName } from "../../crds/fields.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import {
  type CoordinationSession,
  coordinationSessions,
  type SessionDraft,
} from "../../crds/schemas/session.ts";
import type { NewMessage, SessionMessages } from "../../services/session/messages.ts";
import { translateRefusal } from "../decision/records.ts";
import { GatewayError } from "../http/errors.ts";
import type { Call } from "../http/route.ts";

/** A call that names a session, and that RBAC has let in. */
export type SessionCall = Pick<Call, "caller" | "namespace" | "name" | "may">;

interface SessionDeps {
  kube: KubeClient;
  objects: Informer<CoordinationSession>;
  sessionMessages: SessionMessages;
  /** The username that may act as a Peer, if there is such a Peer. */
  identityOf(namespace: string, peer: string): string | undefined;
}

/** Taking part in sessions, for routes and MCP tools. */
export class Sessions {
  readonly #deps: SessionDeps;

  constructor(deps: SessionDeps) {
    this.#deps = deps;
  }

  /** The caller must have been checked for `create` on coordinationsessions. */
  async open(namespace: string, prefix: string, spec: SessionDraft): Promise<CoordinationSession> {
    const manifest = { metadata: { namespace, generateName: `${prefix}-` }, spec };
    const session = await this.#deps.kube
      .create(coordinationSessions, manifest)
      .catch((error: unknown) => Promise.reject(translateRefusal(error) ?? error));
    this.#deps.objects.absorb(session);
    return session;
  }

  list(namespace: string): CoordinationSession[] {
    return this.#deps.objects
      .values()
      .filter(({ metadata }) => metadata.namespace === namespace)
      .toArray();
  }

  async find({ namespace, name }: Pick<Call, "namespace" | "name">): Promise<CoordinationSession> {
    const { objects, kube } = this.#deps;
    const known = objects.get(keyOf({ namespace, name }));
    const session =
      known ??
      (objectName.safeParse(name).success
        ? await kube.get(coordinationSessions, { namespace, name })
        : undefined);
    if (!session)
      throw new GatewayError(404, `there is no CoordinationSession ${name} in the namespace ${namespace}`);
    return session;
  }

  async read(call: SessionCall, start = 0): Promise<Transcript> {
    const session = await this.find(call);
    const { sessionMessages } = this.#deps;
    // In this order, the messages include the proposal that the tally names.
    const tally = await sessionMessages.tally(session);
    const { summary } = tally;
    const { said, next } = await sessionMessages.read(session, start);
    const messages = said.map(({ index, timestamp, author, type, content, outcome, proposal }) => ({
      index,
      timestamp,
      author,
      type,
      content,
      outcome,
      proposal,
    }));
    return { messages, next, session: summary, you: await this.partOf(call, session, tally) };
  }

  /** What the caller can do in a session now. */
  async partOf(
    call: SessionCall,
    session: CoordinationSession,
    known?: VoteTally,
  ): Promise<Transcript["you"]> {
    const tally = known ?? (await this.#deps.sessionMessages.tally(session));
    const { phase, votes } = tally.summary;
    const { username } = call.caller;
    const may = async (verb: string, resource: string): Promise<boolean> =>
      !whyBarred(session.spec, call.caller) && call.may({ verb, resource, name: session.metadata.name });
    const mayTalk = phase === "Active" && (await may("create", "coordinationsessions/messages"));
    return {
      maySpeak: mayTalk && tally.seatFor(username, await this.#seatsOf(call, session)) !== undefined,
      maySettle: phase === "Escalated" && (await may("approve", "coordinationsessions")),
      vote: votes.find(({ user }) => user === username)?.vote,
    };
  }

  /** Speaks, votes, or takes or leaves a seat. With `role`, only as that role. */
  async speak(call: SessionCall, statement: NewMessage, role?: string): Promise<Receipt> {
    const session = await this.#enter(call);
    const { username } = call.caller;
    const eligible = await this.#seatsOf(call, session);
    const seats = eligible.filter(
      (index) => role === undefined || session.spec.participants[index]?.role === role,
    );
    if (seats.length === 0) {
      const what =
        role === undefined ? "is not a participant, and holds no role that is" : `cannot sit as ${role}`;
      throw new GatewayError(403, `${username} ${what}`, { code: "NOT_A_PARTICIPANT" });
    }
    const requireFooting = (tally: VoteTally): void => {
      if (tally.isOutdated(statement)) throw outdated(tally);
      if (tally.seatFor(username, seats) !== undefined) return;
      throw new GatewayError(409, `every seat that ${username} could fill is taken`, { code: "SEAT_TAKEN" });
    };
    const before = await this.#deps.sessionMessages.tally(session);
    if (before.endings.length > 0 || Date.now() >= deadlineOf(session)) throw closed(before);
    requireFooting(before);

    const entry = await this.#deps.sessionMessages.record(session, username, { ...statement, seats });
    // Another replica may have taken the last vote, the seat or a proposal a moment earlier. The Log's order decides.
    const after = await this.#deps.sessionMessages.tally(session);
    if ((after.endings[0]?.index ?? entry.index) < entry.index) throw closed(after);
    if (statement.type === "claim" || isVote(statement.type)) requireFooting(after);
    return { ...entry, session: after.summary };
  }

  /** The caller must have been checked for `approve`. */
  async settle(call: SessionCall, ruling: Pick<NewMessage, "outcome" | "content">): Promise<Receipt> {
    const session = await this.#enter(call);
    const { sessionMessages } = this.#deps;
    const refusal = ({ summary }: VoteTally): GatewayError =>
      new GatewayError(409, `only an Escalated session can be settled, and this one is ${summary.phase}`, {
        code: "NOT_ESCALATED",
      });
    const before = await sessionMessages.tally(session);
    if (before.summary.phase !== "Escalated") throw refusal(before);
    const entry = await sessionMessages.record(session, call.caller.username, {
      ...ruling,
      type: "settlement",
    });
    const after = await sessionMessages.tally(session);
    if (after.endings.at(-1)?.index !== entry.index) throw refusal(after);
    return { ...entry, session: after.summary };
  }

  async #enter(call: SessionCall): Promise<CoordinationSession> {
    const session = await this.find(call);
    const barred = whyBarred(session.spec, call.caller);
    if (barred) throw new GatewayError(403, barred, { code: "NOT_A_PARTICIPANT" });
    return session;
  }

  /** One who has a seat by name leaves the roles' seats to others. */
  async #seatsOf(call: SessionCall, { spec }: CoordinationSession): Promise<number[]> {
    const indexesOf = (flags: unknown[]): number[] => flags.flatMap((flag, index) => (flag ? [index] : []));
    const named = indexesOf(
      spec.participants.map(
        ({ user, peer }) =>
          (peer ? this.#deps.identityOf(call.namespace, peer) : user) === call.caller.username,
      ),
    );
    if (named.length > 0) return named;
    return indexesOf(
      await Promise.all(
        spec.participants.map(({ role }) => role && call.may({ verb: "use", resource: "roles", name: role })),
      ),
    );
  }
}

function outdated({ proposal }: VoteTally): GatewayError {
  const now = proposal
    ? `the vote is now on the proposal at index ${proposal.index}`
    : "nothing has been proposed";
  return new GatewayError(409, `${now}; read the session, and vote again`, { code: "PROPOSAL_CHANGED" });
}

function closed({ endings }: VoteTally): GatewayError {
  return new GatewayError(409, `the session has ended: ${endings.at(-1)?.why ?? "its time is up"}`, {
    code: "SESSION_CLOSED",
  });
}
