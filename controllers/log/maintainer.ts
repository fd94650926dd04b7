import type { LogAnchors, StoredAnchor } from "../../backends/etcd/log/anchors.ts";
import type { LogName } from "../../backends/jetstream/log/layout.ts";
import type { StoredLog } from "../../backends/jetstream/log/log.ts";
import { archiveExpired, type Expiry, oldestTime } from "../../backends/jetstream/log/retention.ts";
import { scrub } from "../../backends/jetstream/log/scrub.ts";
import type { LogStore } from "../../backends/jetstream/log/store.ts";
import type { StreamState } from "../../backends/jetstream/log/stream.ts";
import { parseDuration } from "../../core/lib/duration.ts";
import { parseQuantity } from "../../core/lib/quantity.ts";
import { isLogError, tampered } from "../../core/log/errors.ts";
import { type Head, treeOf } from "../../core/log/head.ts";
import { parseCheckpoint } from "../../core/log/note.ts";
import { clip } from "../../crds/fields.ts";
import { DISCARD_ANNOTATION, type LogSpec, type LogStatus } from "../../crds/schemas/log.ts";
import type { Outcome } from "../runtime/reconciler.ts";

/** Each look at a sound Log also reads this many of its entries again, going round and round. */
const PATROL_ENTRIES = 200;
const FULL_CHECK_PAGES_A_LOOK = 20;

export interface MaintainedLog {
  spec: LogSpec;
  status: Pick<LogStatus, "epoch" | "checkpoint" | "tampered">;
}

/** Looks after one Log's stream: checks it against its anchor, signs checkpoints, and lets old entries go. */
export class LogMaintainer {
  readonly #name: LogName;
  readonly #store: LogStore;
  readonly #anchors: LogAnchors;
  #patrol = { stream: "", next: 0 };

  constructor(name: LogName, store: LogStore, anchors: LogAnchors) {
    this.#name = name;
    this.#store = store;
    this.#anchors = anchors;
  }

  async look(kept: MaintainedLog, stored: StoredAnchor): Promise<Outcome<LogStatus>> {
    const { epoch, checkpoint, verifierKey, namespaceUid } = stored.anchor;
    const log = this.#store.open({ ...this.#name, epoch });
    const identity = { epoch, checkpoint, verifierKey: verifierKey || log.signer.verifierKey };
    if (identity.verifierKey !== log.signer.verifierKey) {
      const message =
        "the Secret tutti-signing-key is not the one that signed this Log; restore it from a backup";
      return { state: "Stalled", reason: "SigningKeyChanged", message, status: identity };
    }
    if (!checkpoint) await this.#store.streams.create(log.address, namespaceUid, kept.spec.replicas);
    // Either may be ahead, after a restore of the other's store.
    const mirrored = kept.status.epoch === epoch ? kept.status.checkpoint : "";
    for (const note of [checkpoint, mirrored]) if (note) log.tree.pin(parseCheckpoint(note));
    try {
      const outcome = await this.#inspect(log, kept, stored);
      if (outcome) return { ...outcome, status: { ...identity, ...outcome.status } };
      const unfinished = { status: identity, againInMs: 0 };
      if (kept.status.tampered) return { ...tamperedOutcome(kept.status.tampered, epoch), ...unfinished };
      return {
        state: "Reconciling",
        reason: "Verifying",
        message: "reading every entry of a stream that is new to Tutti",
        ...unfinished,
      };
    } catch (error) {
      if (!isLogError(error, "tampered")) throw error;
      await this.#anchors.update(this.#name, stored, { verifiedStream: "" });
      const how = clip(error.message, 512);
      const events = [{ type: "Warning" as const, reason: "Tampered", message: how }];
      return {
        ...tamperedOutcome(how, epoch),
        status: { ...identity, checkpoint: mirrored || checkpoint, tampered: how },
        events,
      };
    }
  }

  /** Undefined while the stream is being read in full. */
  async #inspect(
    log: StoredLog,
    { spec }: MaintainedLog,
    stored: StoredAnchor,
  ): Promise<Outcome<LogStatus> | undefined> {
    const head = await log.tree.head();
    const state = await log.stream.state();
    const { firstIndex, verifiedStream } = stored.anchor;
    if (state.firstIndex > firstIndex)
      throw tampered(`entries ${firstIndex} to ${state.firstIndex - 1} were removed`);
    if (state.holes > 0) throw tampered(`${state.holes} entries were removed from the middle`);
    if (!(await this.#reread(log, head, state, verifiedStream !== state.created))) return undefined;

    const expiry = await this.#expire(log, head, state, spec);
    const checkpoint = log.signer.signCheckpoint(treeOf(head));
    const { anchor } = await this.#anchors.update(this.#name, stored, {
      checkpoint,
      verifierKey: log.signer.verifierKey,
      verifiedStream: state.created,
      firstIndex: Math.max(firstIndex, expiry.firstIndex),
    });
    // Only now, or a crash in between would look like tampering.
    const purges = anchor.firstIndex > state.firstIndex;
    if (purges) await log.stream.purge(anchor.firstIndex);
    const after = purges ? await log.stream.state() : state;
    const refusal = await this.#store.streams.resize(this.#name, state.replicas, spec.replicas);
    return {
      ...(refusal
        ? { state: "Stalled", reason: "StreamRefused", message: refusal }
        : { state: "Ready", reason: "Open" }),
      status: {
        entries: head.size,
        headHash: head.hash,
        checkpoint,
        firstIndex: after.firstIndex,
        bytes: after.bytes,
        tampered: undefined,
      },
      againInMs: expiry.unfinished ? 0 : await untilNextExpiry(log, after, spec),
    };
  }

  /** A stream that was made again, or was unsound, is read to its end. Says whether the check is complete. */
  async #reread(log: StoredLog, head: Head, state: StreamState, inFull: boolean): Promise<boolean> {
    const wraps = !inFull && this.#patrol.next >= head.size;
    if (wraps || this.#patrol.stream !== state.created) this.#patrol = { stream: state.created, next: 0 };
    const patrol = this.#patrol;
    patrol.next = Math.max(patrol.next, state.firstIndex);
    for (let pages = inFull ? FULL_CHECK_PAGES_A_LOOK : 1; pages > 0 && patrol.next < head.size; pages--) {
      patrol.next += (
        await scrub(log, treeOf(head), patrol.next, inFull ? undefined : PATROL_ENTRIES)
      ).length;
    }
    return !inFull || patrol.next >= head.size;
  }

  async #expire(log: StoredLog, head: Head, state: StreamState, spec: LogSpec): Promise<Expiry> {
    const maxBytes =
      spec.retention?.maxBytes === undefined ? undefined : parseQuantity(spec.retention.maxBytes);
    const tooLarge = maxBytes !== undefined && state.bytes > maxBytes;
    if (!tooLarge && (await untilNextExpiry(log, state, spec)) !== 0) {
      return { firstIndex: state.firstIndex, unfinished: false };
    }
    const maxAge = spec.retention?.maxAge;
    await this.#store.streams.createArchive(log.address, state.replicas);
    return archiveExpired(log, head, state, {
      maxBytes,
      cutoff: maxAge ? Date.now() - parseDuration(maxAge) : undefined,
    });
  }
}

async function untilNextExpiry(
  log: StoredLog,
  state: StreamState,
  { retention }: LogSpec,
): Promise<number | undefined> {
  if (!retention?.maxAge) return undefined;
  const oldest = await oldestTime(log, state);
  return oldest === undefined
    ? undefined
    : Math.max(0, oldest + parseDuration(retention.maxAge) + 1 - Date.now());
}

export function tamperedOutcome(how: string, epoch: string | undefined): Outcome<LogStatus> {
  const remedy = `restore the stream, or annotate the namespace ${DISCARD_ANNOTATION}=${epoch} to start the Log afresh`;
  return { state: "Stalled", reason: "Tampered", message: `${how}; ${remedy}` };
}
