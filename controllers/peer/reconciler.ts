import type { Presence } from "../../backends/etcd/peer/presence.ts";
import type { ReplayPositions } from "../../backends/etcd/peer/replay-positions.ts";
import type { Index } from "../../backends/kube/cache.ts";
import type { Health } from "../../core/kube/conditions.ts";
import { keyOf, refOf } from "../../crds/kubernetes/resource.ts";
import { logs } from "../../crds/schemas/log.ts";
import { PEER_LABEL, type Peer, type PeerSpec, type PeerStatus, peers } from "../../crds/schemas/peer.ts";
import type { Audit } from "../../services/log/audit.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { Outcome, Reconciler, Triggers } from "../runtime/reconciler.ts";
import { settleWorkload, type Workloads } from "./workload.ts";

export interface PeerReconcilerDeps {
  directory: PeerDirectory;
  positions: ReplayPositions;
  audit: Audit;
  workloads: Workloads;
  /** The Peers that use a Log, by its key. */
  usersOf: Index<Peer>;
}

/** A reconnection is over by then, and never shows as Offline. */
const SETTLE_MS = 2000;
const RECHECK_MS = 10_000;

export function logsOf({ metadata: { namespace }, spec }: Peer): string[] {
  return [spec.wal, spec.sourceLog].flatMap((name) => (name ? [keyOf({ namespace, name })] : []));
}

/** Mirrors presence into status, tells the audit log of it, and runs templates. Calls never depend on it. */
export class PeerReconciler implements Reconciler<PeerSpec, PeerStatus> {
  readonly kind = peers;
  readonly #deps: PeerReconcilerDeps;
  readonly #leadership: Leadership;

  constructor(deps: PeerReconcilerDeps, leadership: Leadership) {
    this.#deps = deps;
    this.#leadership = leadership;
  }

  watch(triggers: Triggers): void {
    const { directory, positions, workloads, usersOf } = this.#deps;
    const { informers, signal } = this.#leadership;
    directory.presences.changes.add((key, current, previous) => {
      // An arrival is news at once. Anything else may be a reconnection.
      const arrived = current?.online && informers.of(peers).get(key)?.status.phase !== "Online";
      triggers.addAfter(key, arrived ? 0 : SETTLE_MS);
      const [before, after] = [previous, current].map((presence) =>
        presence?.online ? presence : undefined,
      );
      if (before?.since === after?.since) return;
      if (before) this.#audit("peer_left", key, before);
      if (after) this.#audit("peer_joined", key, after);
    }, signal);
    informers.of(logs).subscribe((key, log, previous) => {
      if (log?.spec.redact === previous?.spec.redact) return;
      for (const { metadata } of usersOf(key)) triggers.add(keyOf(metadata));
    }, signal);
    workloads.deployments.subscribe((_, deployment, previous) => {
      const { namespace, labels } = (deployment ?? previous)?.metadata ?? {};
      triggers.add(keyOf({ namespace, name: labels?.[PEER_LABEL] ?? "" }));
    }, signal);

    let away = false;
    const recheck = setInterval(() => {
      const changed = away !== (directory.problem !== undefined);
      away = directory.problem !== undefined;
      for (const { metadata, spec } of informers.of(peers).values()) {
        // A template's pod also depends on the gateway's CA, and on an account or a name becoming free.
        if (changed || spec.template) triggers.addInBackground(keyOf(metadata));
      }
    }, RECHECK_MS);
    signal.addEventListener("abort", () => clearInterval(recheck), { once: true });
    // Peers that were deleted while no one led. What is missed now is found in the next term.
    positions.peers().then(
      (all) =>
        all.map(keyOf).forEach((key) => {
          triggers.addInBackground(key);
        }),
      () => {},
    );
  }

  async reconcile(peer: Peer): Promise<Outcome<PeerStatus>> {
    const { directory, workloads } = this.#deps;
    const { uid: uuid, deletionTimestamp } = peer.metadata;
    const hindrance = deletionTimestamp
      ? undefined
      : await settleWorkload(this.#leadership.kube, workloads, peer);
    if (directory.problem) {
      return {
        state: "Reconciling",
        reason: "EtcdUnavailable",
        message: directory.problem,
        status: { uuid },
        againInMs: SETTLE_MS,
      };
    }
    const presence = directory.presenceOf(peer);
    const { online, since = new Date().toISOString(), system } = directory.viewOf(peer);
    const key = keyOf(peer.metadata);
    // For what happened between two leaders. An entry that was posted already has the same id.
    if (peer.status.phase === "Online" && peer.status.since !== since) {
      this.#audit("peer_left", key, { uid: uuid, since: peer.status.since ?? "" });
    }
    if (online && peer.status.since !== since) this.#audit("peer_joined", key, { uid: uuid, since });
    const health = this.#logProblem(peer) ?? hindrance ?? healthOf(peer, presence);
    return { ...health, status: { phase: online ? "Online" : "Offline", uuid, since, system } };
  }

  async gone(key: string): Promise<void> {
    if (!(await this.#leadership.kube.get(peers, refOf(key)))) await this.#deps.positions.forget(refOf(key));
  }

  #logProblem({ metadata: { namespace }, spec: { wal, sourceLog } }: Peer): Health | undefined {
    const find = (name: string) => this.#leadership.informers.of(logs).get(keyOf({ namespace, name }));
    const missing = [wal, sourceLog].find((name) => name && !find(name));
    if (missing) return { state: "Reconciling", reason: "LogMissing", message: `there is no Log ${missing}` };
    if (!wal || !find(wal)?.spec.redact) return undefined;
    return {
      state: "Stalled",
      reason: "WalRedacts",
      message: `the Log ${wal} needs \`redact: false\`, or a replay would differ`,
    };
  }

  #audit(
    type: "peer_joined" | "peer_left",
    key: string,
    { uid, since }: Pick<Presence, "uid" | "since">,
  ): void {
    const { namespace = "", name } = refOf(key);
    this.#deps.audit.post(namespace, {
      type,
      id: `${type} ${uid} ${since}`,
      data: { peer: name, uuid: uid, since },
    });
  }
}

function healthOf({ spec }: Peer, presence: Presence | undefined): Health {
  if (presence?.online) return { state: "Ready", reason: "Online" };
  const state = spec.template ? "Reconciling" : "Ready";
  if (presence)
    return {
      state,
      reason: "WaitingForLease",
      message: `it is connected, and waits for ${spec.leases?.join(", ")}`,
    };
  return { state, reason: "Offline", message: spec.template ? "its pod has not connected" : "" };
}
