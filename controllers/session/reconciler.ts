import type { LanguageModel } from "../../backends/llm/model.ts";
import type { Health } from "../../core/kube/conditions.ts";
import { type Closing, closingRecord, recordUnderDiscussion } from "../../core/session/closing.ts";
import type { RuleMatcher } from "../../core/session/dependencies.ts";
import { planPrompt, planReply, stepsByRules, writePlan } from "../../core/session/plan.ts";
import type { VoteTally } from "../../core/session/tally.ts";
import { deadlineOf } from "../../core/session/terms.ts";
import { clip } from "../../crds/fields.ts";
import {
  type CoordinationSession,
  coordinationSessions,
  type SessionSpec,
  type SessionStatus,
  sessionId,
} from "../../crds/schemas/session.ts";
import type { RecordIndex } from "../../services/decision/record-index.ts";
import type { Audit } from "../../services/log/audit.ts";
import { TUTTI_AUTHOR } from "../../services/log/logs.ts";
import type { EscalationSettings } from "../../services/session/escalation-hook.ts";
import type { SessionMessages } from "../../services/session/messages.ts";
import { type Recorder, sourceOf } from "../decision/recorder.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { NoNews, Outcome, Reconciler, Triggers } from "../runtime/reconciler.ts";
import { Notifier, noticeOnceSettled } from "./notifier.ts";

export interface SessionReconcilerDeps {
  sessionMessages: SessionMessages;
  records: RecordIndex;
  recorder: Recorder;
  audit: Audit;
  matcher: RuleMatcher;
  model: LanguageModel | undefined;
  escalation: EscalationSettings | undefined;
}

/** In case word of a message is lost. */
const RECHECK_MS = 10_000;
/** Lets a burst of messages share one status write. */
const GATHER_MS = 200;

export class SessionReconciler implements Reconciler<SessionSpec, SessionStatus> {
  readonly kind = coordinationSessions;
  readonly #deps: SessionReconcilerDeps;
  readonly #leadership: Leadership;
  readonly #notifier: Notifier | undefined;

  constructor(deps: SessionReconcilerDeps, leadership: Leadership) {
    this.#deps = deps;
    this.#leadership = leadership;
    this.#notifier = deps.escalation && new Notifier(deps.escalation, leadership);
  }

  watch(triggers: Triggers): void {
    const onSpoken = (key: string): void => triggers.addAfter(key, GATHER_MS);
    this.#deps.sessionMessages.on("spoken", onSpoken);
    this.#leadership.signal.addEventListener("abort", () =>
      this.#deps.sessionMessages.off("spoken", onSpoken),
    );
    this.#leadership.informers.of(this.kind).subscribe((_key, current, previous) => {
      if (previous && !current) this.#notifier?.forget(previous);
    }, this.#leadership.signal);
  }

  async reconcile(session: CoordinationSession): Promise<Outcome<SessionStatus> | NoNews> {
    const { status, metadata } = session;
    if (metadata.deletionTimestamp || status.phase === "Resolved") return {};
    const tally = await this.#tallyOnTime(session);
    const { phase, outcome, message, votes } = tally.summary;
    const plan = status.plan || (await this.#plan(session));
    const decisionRecord = await this.#recordEndings(session, tally);
    const notice =
      phase === "Escalated"
        ? await this.#notifier?.notify(session, tally, decisionRecord)
        : noticeOnceSettled(session);

    const deadline = deadlineOf(session);
    const waits = [
      phase !== "Resolved" && RECHECK_MS,
      phase === "Active" && deadline - Date.now(),
      notice?.retryInMs,
    ];
    const pending = waits.filter((wait) => typeof wait === "number");
    const health: Health = { state: "Ready", reason: outcome || phase, message };
    return {
      ...health,
      status: {
        id: sessionId(session),
        phase,
        outcome,
        message: clip(message),
        votes,
        messages: tally.messages,
        deadline: new Date(deadline).toISOString(),
        plan,
        decisionRecord,
      },
      conditions: [
        { type: "Resolved", holds: phase === "Resolved", reason: health.reason },
        ...(notice ? [notice] : []),
      ],
      events:
        phase === status.phase
          ? []
          : [{ type: phase === "Escalated" ? "Warning" : "Normal", reason: health.reason, message }],
      againInMs: pending.length > 0 ? Math.min(...pending) : undefined,
    };
  }

  /** Time ends a session through an entry of its own, so that the Log alone orders it against a last vote. */
  async #tallyOnTime(session: CoordinationSession): Promise<VoteTally> {
    const { sessionMessages } = this.#deps;
    const tally = await sessionMessages.tally(session);
    if (tally.endings.length > 0 || Date.now() < deadlineOf(session)) return tally;
    this.#leadership.assertLeading();
    await sessionMessages.record(session, TUTTI_AUTHOR, { type: "timeout" });
    return sessionMessages.tally(session);
  }

  async #plan({ metadata, spec }: CoordinationSession): Promise<string> {
    const { model, matcher, audit } = this.#deps;
    const { topic, tasks = [] } = spec;
    if (tasks.length === 0) return "";
    const advice = await model?.ask(planReply(tasks), planPrompt(topic, tasks));
    const plan = writePlan(tasks, advice?.steps ?? stepsByRules(tasks, matcher));
    const data = { session: metadata.name, plan, by: advice ? "model" : "rules" };
    await audit.record(metadata.namespace ?? "", { type: "plan_proposed", id: `${metadata.uid}/plan`, data });
    return plan;
  }

  /** Writes each ending's record, once, and returns the name of the last. */
  async #recordEndings(session: CoordinationSession, tally: VoteTally): Promise<string> {
    const { phase, decisionRecord } = session.status;
    // An escalation that the status names is not written again, even if its record has been deleted since.
    let earlier = (phase === "Escalated" && decisionRecord) || undefined;
    for (const ending of tally.endings.slice(earlier ? 1 : 0)) {
      earlier = await this.#record(session, { tally, ending, earlier, visibleTo: this.#audienceOf(session) });
    }
    return earlier ?? "";
  }

  async #record(session: CoordinationSession, closing: Closing): Promise<string> {
    const { recorder, audit } = this.#deps;
    const { name, namespace = "" } = session.metadata;
    const { outcome, why, settledBy } = closing.ending;
    const spec = closingRecord(session, closing);
    const source = sourceOf(spec);
    if (!recorder.find(namespace, source)) {
      const type = outcome === "Escalated" ? "escalation" : "consensus_reached";
      // Whoever reads the audit log may hold no role.
      const data = closing.visibleTo ? { uid: sessionId(session) } : { ...spec.session, why: clip(why) };
      await audit.record(namespace, { type, id: source, data });
    }
    const stem = name.slice(0, 200).replace(/[-.]+$/, "");
    const wanted = { namespace, name: settledBy ? `${stem}-settled` : stem, spec };
    return (await recorder.write(this.#leadership.kube, wanted)).metadata.name;
  }

  #audienceOf({ metadata, spec }: CoordinationSession): string[] | undefined {
    const catalog = this.#deps.records.catalogs.catalog(metadata.namespace);
    const roles = catalog.named(recordUnderDiscussion(spec) ?? "")?.record.spec.visibleTo;
    return roles?.length ? roles : undefined;
  }
}
