import type { SessionSpec, Vote } from "../../crds/schemas/session.ts";
import { NO_PROPOSAL, type SessionSummary, type StoredMessage } from "./messages.ts";

export interface LoggedMessage
  extends Pick<StoredMessage, "type" | "content" | "seats" | "outcome" | "proposal"> {
  index: number;
  timestamp: string;
  author: string;
}

export interface Ending {
  outcome: "Approved" | "Rejected" | "Escalated";
  why: string;
  /** The entry that ended it. */
  index: number;
  at: string;
  settledBy?: string;
}

interface Seat {
  participant: number;
  /** A claimed seat outlasts a new proposal. One that a vote took does not. */
  claimed: boolean;
  vote?: Vote["vote"] | undefined;
}

/** Votes can be changed without end, so they too have a limit. */
export const MAX_ENTRIES = 4096;
const TALK = new Set(["proposal", "question", "concern"]);

/** A session's state, as a function of its terms and its Log alone, so that every replica and leader agrees on it. */
export class VoteTally {
  readonly #spec: SessionSpec;
  readonly #seats = new Map<string, Seat>();
  #entries = 0;
  #heard = -1;
  messages = 0;
  proposal: Pick<LoggedMessage, "index" | "content"> | undefined;
  /** One, or an escalation and then its settlement. */
  readonly endings: Ending[] = [];

  constructor(spec: SessionSpec) {
    this.#spec = spec;
  }

  /** Where to go on reading the Log. */
  get next(): number {
    return this.#heard + 1;
  }

  get #proposalIndex(): number {
    return this.proposal?.index ?? NO_PROPOSAL;
  }

  get votes(): Vote[] {
    return [...this.#seats].flatMap(([user, { participant, vote }]) => {
      const { peer, role } = this.#spec.participants[participant] ?? {};
      return vote ? [{ user, ...(peer && { peer }), ...(role && { role }), vote }] : [];
    });
  }

  get summary(): SessionSummary {
    const end = this.endings.at(-1);
    const seats = this.#spec.participants.flatMap(({ role, count }, index) =>
      role ? [{ role, count, holders: this.#holders(index) }] : [],
    );
    const proposal = this.#proposalIndex;
    const common = { votes: this.votes, seats, proposal, message: end?.why ?? this.#progress() };
    if (!end) return { ...common, phase: "Active", outcome: "" };
    return end.outcome === "Escalated"
      ? { ...common, phase: "Escalated", outcome: "" }
      : { ...common, phase: "Resolved", outcome: end.outcome };
  }

  /** The participant that a user sits for, or would: the first of `eligible` with room. */
  seatFor(user: string, eligible: number[]): number | undefined {
    const held = this.#seats.get(user)?.participant;
    if (held !== undefined) return eligible.includes(held) ? held : undefined;
    return eligible.find(
      (index) => this.#holders(index).length < (this.#spec.participants[index]?.count ?? 0),
    );
  }

  /** Whether a vote names a proposal other than the one in hand. */
  isOutdated({ proposal }: Pick<LoggedMessage, "proposal">): boolean {
    return proposal !== undefined && proposal !== this.#proposalIndex;
  }

  /** Takes in the next entry. One heard already, or one that came too late or had no seat, changes nothing. */
  hear(said: LoggedMessage): void {
    if (said.index <= this.#heard) return;
    this.#heard = said.index;
    const end = this.endings.length === 0 ? this.#debate(said) : this.#settle(said);
    if (end) this.endings.push({ ...end, index: said.index, at: said.timestamp });
  }

  #settle({ type, outcome, author, content }: LoggedMessage): Omit<Ending, "index" | "at"> | undefined {
    if (type !== "settlement" || !outcome || this.endings.at(-1)?.outcome !== "Escalated") return undefined;
    return { outcome, settledBy: author, why: `settled by ${author}${content && `: ${content}`}` };
  }

  #debate(said: LoggedMessage): Pick<Ending, "outcome" | "why"> | undefined {
    const { type, author, content } = said;
    const { duration, messages } = this.#spec.limits;
    if (type === "timeout") return { outcome: "Escalated", why: `no agreement within ${duration}` };
    const participant = this.seatFor(author, said.seats);
    if (participant === undefined) return undefined;
    if (type === "escalation")
      return { outcome: "Escalated", why: `${author} asked for it${content && `: ${content}`}` };
    if (!this.isOutdated(said)) this.#apply(said, participant);
    const verdict = this.#verdict();
    if (verdict || (this.messages < messages && ++this.#entries < MAX_ENTRIES)) return verdict;
    const spent = this.messages < messages ? `${MAX_ENTRIES} votes and claims` : `${messages} messages`;
    return { outcome: "Escalated", why: `no agreement after ${spent}` };
  }

  /** Only the type is a vote, never the words. */
  #apply({ index, type, author, content }: LoggedMessage, participant: number): void {
    const seat = this.#seats.get(author) ?? { participant, claimed: false };
    if (TALK.has(type)) this.messages++;
    if (type === "agreement") this.#seats.set(author, { ...seat, vote: "Agree" });
    if (type === "rejection") this.#seats.set(author, { ...seat, vote: "Reject" });
    if (type === "claim") this.#seats.set(author, { ...seat, claimed: true });
    if (type === "leave") this.#seats.delete(author);
    if (type !== "proposal") return;
    this.proposal = { index, content };
    for (const [user, taken] of this.#seats) {
      if (taken.claimed) taken.vote = undefined;
      else this.#seats.delete(user);
    }
  }

  #verdict(): Pick<Ending, "outcome" | "why"> | undefined {
    const { participants } = this.#spec;
    const [vetoer] =
      [...this.#seats].find(([, seat]) => seat.vote === "Reject" && participants[seat.participant]?.veto) ??
      [];
    if (vetoer) return { outcome: "Rejected", why: `vetoed by ${vetoer}` };
    const { total, needed, agreed, rejected, vetoesPending } = this.#count();
    if (total - rejected < needed) {
      return { outcome: "Rejected", why: `${rejected} of ${total} rejected, and ${needed} had to agree` };
    }
    return agreed >= needed && vetoesPending === 0
      ? { outcome: "Approved", why: `${agreed} of ${total} agreed` }
      : undefined;
  }

  #progress(): string {
    const { total, needed, agreed, rejected, vetoesPending } = this.#count();
    const vetoes = vetoesPending > 0 ? `; ${vetoesPending} with a veto yet to agree` : "";
    return `${agreed} agree and ${rejected} reject; ${needed} of ${total} must agree${vetoes}`;
  }

  #count(): Record<"total" | "needed" | "agreed" | "rejected" | "vetoesPending", number> {
    const { participants, quorumPercent } = this.#spec;
    const seats = [...this.#seats.values()];
    const agreeing = seats.filter(({ vote }) => vote === "Agree");
    const total = participants.reduce((sum, { count }) => sum + count, 0);
    const vetoes = participants.reduce((sum, { count, veto }) => sum + (veto ? count : 0), 0);
    return {
      total,
      needed: Math.ceil((total * quorumPercent) / 100),
      agreed: agreeing.length,
      rejected: seats.filter(({ vote }) => vote === "Reject").length,
      vetoesPending: vetoes - agreeing.filter(({ participant }) => participants[participant]?.veto).length,
    };
  }

  #holders(participant: number): string[] {
    return [...this.#seats].filter(([, seat]) => seat.participant === participant).map(([user]) => user);
  }
}
