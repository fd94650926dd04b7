import { clip } from "../../../crds/fields.ts";
import { redact, redactText } from "../../log/redact.ts";
import { type BundleContent, type BundleRequest, lower, type TimelineItem } from "../api.ts";
import { byName, timeOf } from "../entry.ts";
import { addressOf, exposureOf, toSlurp } from "../slurp.ts";
import type { CatalogView } from "../view.ts";
import { actionsFor, alignmentOf, constraintsOn, escalationFor, summaryOf } from "./findings.ts";
import { type EmbeddingQuery, type SelectedRecord, select } from "./selection.ts";

export const MAX_BUNDLE_BYTES = 40_000;
/** Kept free for a model's suggestions. */
export const ADVICE_BYTES = 2500;
const SIGNATURE_BYTES = 500;
const LIST_BYTES = 2500;
const RATIONALE_LENGTH = 1000;

export function bytesOf(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value));
}

/** Masks and measures what goes into a bundle, and remembers whether anything had to stay out. */
class Packer {
  truncated = false;
  readonly #redaction: boolean;

  constructor(redaction: boolean) {
    this.#redaction = redaction;
  }

  mask<T>(value: T): T {
    return this.#redaction ? (redact(value) as T) : value;
  }

  /** Masks first: half a token would no longer be known for one. */
  excerpt(text: string, length: number): string {
    const masked = this.#redaction ? redactText(text) : text;
    this.truncated ||= masked.length > length;
    return clip(masked, length);
  }

  /** As many from the front as fit. */
  list<T>(items: Iterable<T>, bytes: number = LIST_BYTES): T[] {
    const kept: T[] = [];
    let room = bytes;
    for (const item of items) {
      const masked = this.mask(item);
      room -= bytesOf(masked) + 1;
      if (room < 0) break;
      kept.push(masked);
    }
    this.truncated ||= room < 0;
    return kept;
  }
}

/** Everything in a bundle that comes from the records. */
export function bundleContent(
  view: CatalogView,
  request: BundleRequest,
  embedding?: EmbeddingQuery,
): BundleContent {
  const chosen = select(view, request, embedding);
  const entries = chosen.map(({ entry }) => entry);
  const packer = new Packer(request.redaction);
  const escalation = escalationFor(view, entries);
  const alignment = alignmentOf(view, entries[0], embedding);
  const frame = {
    start_id: entries[0]?.id ?? "",
    summary: packer.excerpt(summaryOf(view, entries), 1500),
    constraints_summary: packer.list(constraintsOn(view, entries), 2 * LIST_BYTES),
    key_evidence_refs: packer.list(new Set(entries.flatMap(({ record }) => record.spec.evidence ?? []))),
    goal_alignment: { ...alignment, reasons: packer.list(alignment.reasons) },
    suggested_actions: packer.list(actionsFor(view, entries)),
    escalation: { ...escalation, who: packer.list(escalation.who) },
  };
  const room = MAX_BUNDLE_BYTES - ADVICE_BYTES - SIGNATURE_BYTES - bytesOf(frame);
  const timeline = packer.list(
    chosen.values().map((each) => itemOf(view, each, packer)),
    room,
  );
  let spare = room - bytesOf(timeline);
  for (const [rank, item] of request.include_full_dr ? timeline.entries() : []) {
    const whole = toSlurp(view, (chosen[rank] as SelectedRecord).entry);
    const [payload] = bytesOf(whole) < spare ? packer.list([whole], spare) : [];
    packer.truncated ||= !payload;
    if (!payload) continue;
    spare -= bytesOf(payload);
    item.full_payload = payload;
    item.full_payload_ref = undefined;
  }
  timeline.sort(
    (one, other) => Date.parse(one.timestamp) - Date.parse(other.timestamp) || byName(one, other),
  );
  return { ...frame, timeline, truncated: packer.truncated };
}

function itemOf(
  view: CatalogView,
  { entry, relation, direction, score }: SelectedRecord,
  packer: Packer,
): TimelineItem {
  const { type, statement, rationale = "", tags = [], evidence = [] } = entry.record.spec;
  return {
    id: entry.id,
    name: entry.name,
    timestamp: timeOf(entry),
    type: lower(type),
    statement,
    rationale: packer.excerpt(rationale, RATIONALE_LENGTH),
    lifecycle_state: lower(view.stateOf(entry)),
    relation_to_start: relation,
    direction,
    score,
    tags,
    role_exposure: exposureOf(entry),
    evidence_refs: packer.list(evidence),
    full_payload_ref: addressOf(entry),
  };
}
