import { LRUCache } from "lru-cache";
import type { Term } from "../../backends/kube/election.ts";
import type { Fact } from "../../core/kube/conditions.ts";
import { backoffMs } from "../../core/lib/backoff.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { VoteTally } from "../../core/session/tally.ts";
import type { CoordinationSession } from "../../crds/schemas/session.ts";
import { type EscalationSettings, postEscalation } from "../../services/session/escalation-hook.ts";

type Notice = Fact & { retryInMs?: number };

const BACKOFF = { firstMs: 1000, longestMs: 300_000 };
const DELIVERED: Notice = { type: "Notified", holds: true, reason: "Delivered" };

/** A delivery that was still being retried never will be. */
export function noticeOnceSettled({ status }: CoordinationSession): Notice | undefined {
  const undelivered = status.conditions.some(
    (each) => each.type === DELIVERED.type && each.status === "False",
  );
  return undelivered ? { ...DELIVERED, holds: false, reason: "Settled" } : undefined;
}

/** Tells the escalation webhook of a session at least once, trying until it listens or the session is settled. */
export class Notifier {
  readonly #settings: EscalationSettings;
  readonly #term: Term;
  readonly #tries = new LRUCache<string, { failures: number; retryAt: number; problem?: string }>({
    max: 4096,
  });

  constructor(settings: EscalationSettings, term: Term) {
    this.#settings = settings;
    this.#term = term;
  }

  forget({ metadata }: CoordinationSession): void {
    this.#tries.delete(metadata.uid);
  }

  async notify(session: CoordinationSession, tally: VoteTally, decisionRecord: string): Promise<Notice> {
    const { metadata, spec, status } = session;
    if (status.conditions.some(({ type, status: truth }) => type === DELIVERED.type && truth === "True"))
      return DELIVERED;
    const tries = this.#tries.get(metadata.uid) ?? { failures: 0, retryAt: 0 };
    this.#tries.set(metadata.uid, tries);
    if (Date.now() >= tries.retryAt) {
      this.#term.assertLeading();
      const { type, topic, subject } = spec;
      const { why: reason, at: escalatedAt } = tally.endings[0] ?? {};
      const about = { namespace: metadata.namespace, session: metadata.name, type, topic, subject };
      const body = { ...about, reason, escalatedAt, votes: tally.votes, decisionRecord };
      tries.problem = await postEscalation(this.#settings, metadata.uid, body).then(
        () => undefined,
        messageOf,
      );
      tries.retryAt = tries.problem
        ? Date.now() + backoffMs(++tries.failures, BACKOFF)
        : Number.POSITIVE_INFINITY;
    }
    if (!tries.problem) return DELIVERED;
    const message = `the escalation webhook has not taken it: ${tries.problem}`;
    return { ...DELIVERED, holds: false, reason: "Retrying", message, retryInMs: tries.retryAt - Date.now() };
  }
}
