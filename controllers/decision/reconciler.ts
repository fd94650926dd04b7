import type { Cache } from "../../backends/kube/cache.ts";
import type { CatalogEntry } from "../../core/decision/entry.ts";
import { recordId } from "../../core/decision/id.ts";
import { computeStatus, type Observed } from "../../core/decision/status.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { needsVote } from "../../core/policy/approval.ts";
import { judge, rulesInForce } from "../../core/policy/judge.ts";
import { clip } from "../../crds/fields.ts";
import { type KubeObject, keyOf } from "../../crds/kubernetes/resource.ts";
import {
  type DecisionRecord,
  type DecisionSpec,
  type DecisionStatus,
  decisionRecords,
  type Violation,
} from "../../crds/schemas/decision.ts";
import type { RecordIndex } from "../../services/decision/record-index.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { NoNews, Outcome, Reconciler, Triggers } from "../runtime/reconciler.ts";
import type { RecordAnchors } from "./anchors.ts";
import { isApproved, REOPEN_MS, seekApproval } from "./approvals.ts";

export type Signers = Pick<
  Cache<KubeObject & { spec: { publicKey?: string | undefined } }>,
  "get" | "subscribe"
>;

interface DecisionReconcilerDeps {
  records: RecordIndex;
  anchors: RecordAnchors;
  /** The Peers, unless that kind is turned off. */
  signers: Signers | undefined;
}

const ANCHOR_RETRY_MS = 5000;

export class DecisionReconciler implements Reconciler<DecisionSpec, DecisionStatus> {
  readonly kind = decisionRecords;
  readonly #deps: DecisionReconcilerDeps;
  readonly #leadership: Leadership;
  /** The keys of records last seen in a cycle, and of those that wait for a vote. */
  readonly #inCycles = new Set<string>();
  readonly #awaiting = new Set<string>();
  #triggers: Triggers | undefined;

  constructor(deps: DecisionReconcilerDeps, leadership: Leadership) {
    this.#deps = deps;
    this.#leadership = leadership;
  }

  async reconcile(record: DecisionRecord): Promise<Outcome<DecisionStatus> | NoNews> {
    const { records, signers } = this.#deps;
    const { namespace } = record.metadata;
    const entry = records.entryOf(record);
    if (!entry) return {};
    const [violations, anchoring] = await Promise.all([this.#violations(record), this.#anchor(entry)]);
    const publicKeyOf = (name: string): string | undefined =>
      signers?.get(keyOf({ namespace, name }))?.spec.publicKey;
    const computed = computeStatus(records.view(namespace), entry, { violations, ...anchoring, publicKeyOf });
    this.#spreadCycle(entry);

    const awaits = violations.some(({ approval }) => approval === "Awaited");
    this.#awaiting[awaits ? "add" : "delete"](keyOf(record.metadata));
    const { state, reason, message = "" } = computed;
    return {
      ...computed,
      events: state === "Stalled" ? [{ type: "Warning", reason, message }] : [],
      againInMs: anchoring.anchorProblem ? ANCHOR_RETRY_MS : awaits ? REOPEN_MS : undefined,
    };
  }

  async gone(key: string): Promise<void> {
    this.#inCycles.delete(key);
    this.#awaiting.delete(key);
  }

  watch(triggers: Triggers): void {
    const { records, signers } = this.#deps;
    const { signal } = this.#leadership;
    this.#triggers = triggers;
    const revisit = (namespace: string | undefined, wanted: (entry: CatalogEntry) => unknown): void => {
      for (const entry of records.catalogs.catalog(namespace).entries().filter(wanted)) {
        triggers.addInBackground(keyOf(entry.record.metadata));
      }
    };
    records.objects.subscribe((_key, current, previous) => this.#changed(current, previous), signal);
    records.onPolicyChange((namespace) => revisit(namespace, () => true), signal);
    signers?.subscribe((_key, current, previous) => {
      if (current?.spec.publicKey === previous?.spec.publicKey) return;
      const { namespace, name } = (current ?? previous)?.metadata ?? {};
      revisit(namespace, ({ record }) => record.spec.signatures?.some(({ peer }) => peer === name));
    }, signal);
  }

  /** Brings back the records whose status depends on one that came, went or changed its state. */
  #changed(current: DecisionRecord | undefined, previous: DecisionRecord | undefined): void {
    const { records, anchors } = this.#deps;
    const record = (current ?? previous) as DecisionRecord;
    const { metadata, spec } = record;
    const catalog = records.catalogs.catalog(metadata.namespace);
    const wake = (entries: readonly CatalogEntry[]): void => {
      for (const entry of entries) this.#triggers?.add(keyOf(entry.record.metadata));
    };
    wake(spec.provenance?.supersedes?.flatMap((reference) => catalog.find(reference)) ?? []);
    if (current && previous) return;
    wake(catalog.referrersOf(records.entryOf(record) ?? { name: metadata.name, id: recordId(spec) }));
    for (const key of spec.session?.binding ? this.#awaiting : []) this.#triggers?.add(key);
    if (current) return;
    for (const key of this.#inCycles) this.#triggers?.add(key);
    anchors.noteDeletion(record, catalog.size === 0);
  }

  /** The record that closes a cycle is the first to learn of it, and tells the rest. */
  #spreadCycle(entry: CatalogEntry): void {
    const { metadata } = entry.record;
    const knot = this.#deps.records.catalogs.catalog(metadata.namespace).cycles.through(entry);
    if (knot.length === 0) this.#inCycles.delete(keyOf(metadata));
    if (this.#inCycles.has(keyOf(metadata))) return;
    for (const key of knot.map(({ record }) => keyOf(record.metadata))) {
      this.#inCycles.add(key);
      this.#triggers?.add(key);
    }
  }

  async #anchor(entry: CatalogEntry): Promise<Pick<Observed, "anchor" | "anchorProblem">> {
    try {
      return { anchor: await this.#deps.anchors.anchor(entry) };
    } catch (error) {
      return { anchor: entry.record.status.anchor, anchorProblem: messageOf(error) };
    }
  }

  async #violations(record: DecisionRecord): Promise<Violation[]> {
    const { records } = this.#deps;
    const { metadata, spec } = record;
    if (spec.type === "Policy" || records.signer.wrote(record)) return [];
    const subject = { kind: "DecisionRecord", metadata, spec } as const;
    const view = records.view(metadata.namespace);
    // A refusal stands when its Policy is superseded, or the record would take effect after all.
    const refusals = record.status.violations.filter(
      ({ approval, policy }) => approval === "Rejected" && view.find(policy).length > 0,
    );
    const violations = [...refusals];
    for (const breach of await judge(rulesInForce(view, subject.kind), subject)) {
      const violation = { policy: breach.policy.name, action: breach.rule.action, message: breach.message };
      if (isApproved(records, subject, breach)) continue;
      if (!needsVote(record, breach)) violations.push(violation);
      else if (refusals.length === 0) {
        const hold = await seekApproval({ records, kube: this.#leadership.kube }, subject, breach);
        if (hold) violations.push({ ...violation, approval: hold.approval, message: clip(hold.message) });
      }
    }
    // The status holds only so many, and those that hold the record back must be among them.
    return violations.sort((one, other) => Number(!one.approval) - Number(!other.approval));
  }
}
