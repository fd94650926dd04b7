import { randomBytes } from "node:crypto";
import type { Anchor, LogAnchors, StoredAnchor } from "../../backends/etcd/log/anchors.ts";
import type { LogName } from "../../backends/jetstream/log/layout.ts";
import type { LogStore } from "../../backends/jetstream/log/store.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import type { Health } from "../../core/kube/conditions.ts";
import { type Namespace, namespaces } from "../../crds/kubernetes/builtin.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { ADOPT_ANNOTATION, adopts, DISCARD_ANNOTATION, type Log, logs } from "../../crds/schemas/log.ts";
import { nameOf } from "../../services/log/logs.ts";

const EPOCH = /^[0-9a-f]{12}$/;

/**
 * Which object has which stored entries. There is no finalizer to get stuck: the anchor remembers the
 * deletion policy, and the entries go when their object is seen to be gone, however much later.
 */
export class LogOwnership {
  readonly #store: LogStore;
  readonly #anchors: LogAnchors;
  readonly #kube: KubeClient;
  /** The last state of deleted objects, whose policy may be newer than their anchor's. */
  readonly #deleted = new Map<string, Log>();
  #clusterUid: string | undefined;

  constructor(store: LogStore, anchors: LogAnchors, kube: KubeClient) {
    this.#store = store;
    this.#anchors = anchors;
    this.#kube = kube;
  }

  noteDeleted(log: Log): void {
    const key = keyOf(log.metadata);
    if (!this.#deleted.has(key)) this.#deleted.set(key, log);
  }

  /** Gives the Log its anchor, new or adopted; or says why not; or gives nothing, when the cache is behind. */
  async claim(log: Log, cached: Namespace | undefined): Promise<StoredAnchor | Health | undefined> {
    const name = nameOf(log);
    const found = await this.#anchors.get(name);
    const { deletionPolicy } = log.spec;
    if (found?.anchor.logUid === log.metadata.uid && !discards(cached, found.anchor.epoch)) {
      return this.#anchors.update(name, found, { deletionPolicy });
    }
    // Entries change hands or go here, so the cache is not enough.
    const namespace = await this.#kube.get(namespaces, { name: name.namespace });
    if (!namespace || (await this.#kube.get(logs, name))?.metadata.uid !== log.metadata.uid) return undefined;
    const stored = await this.#inherit(log, namespace, found);
    const namespaceUid = namespace.metadata.uid;
    if (stored.anchor.namespaceUid !== namespaceUid) {
      if (!adopts(namespace.metadata.annotations)) return notAdopted(name, stored.anchor.epoch);
      await this.#store.streams.handOver({ ...name, epoch: stored.anchor.epoch }, namespaceUid);
    }
    const owner = {
      logUid: log.metadata.uid,
      namespaceUid,
      clusterUid: await this.#cluster(),
      deletionPolicy,
    };
    return this.#anchors.update(name, stored, owner);
  }

  /** Carries out the deletion policy of a Log that is gone. */
  async release(name: LogName): Promise<void> {
    const stored = await this.#anchors.get(name);
    if (stored && !(await this.#kube.get(logs, name))) await this.#settleDeparted(name, stored);
    else if (!stored) this.#deleted.delete(keyOf(name));
  }

  async #inherit(log: Log, namespace: Namespace, found: StoredAnchor | undefined): Promise<StoredAnchor> {
    const name = nameOf(log);
    // A new object that already has the entries' epoch is the old one, restored with its status.
    const departed =
      found && found.anchor.logUid !== log.metadata.uid && log.status.epoch !== found.anchor.epoch;
    const kept = departed ? await this.#settleDeparted(name, found) : found;
    this.#deleted.delete(keyOf(name));
    const stored = kept ?? { anchor: await this.#recover(log, namespace), revision: 0 };
    if (!discards(namespace, stored.anchor.epoch)) return stored;
    await this.#destroy(name, stored);
    return { anchor: blankAnchor(namespace), revision: 0 };
  }

  /** What is left of the anchor once its object's policy has been carried out. */
  async #settleDeparted(name: LogName, found: StoredAnchor): Promise<StoredAnchor | undefined> {
    const last = this.#deleted.get(keyOf(name));
    const changes =
      last?.metadata.uid === found.anchor.logUid ? { deletionPolicy: last.spec.deletionPolicy } : {};
    const stored = await this.#anchors.update(name, found, changes);
    this.#deleted.delete(keyOf(name));
    // In a cluster that is being restored from a backup, no object is missing because it was deleted.
    if (stored.anchor.deletionPolicy === "Retain" || stored.anchor.clusterUid !== (await this.#cluster()))
      return stored;
    await this.#destroy(name, stored);
    return undefined;
  }

  /** A new Log's anchor or, when etcd has lost it, what the object and the stream still know. */
  async #recover(log: Log, namespace: Namespace): Promise<Anchor> {
    const name = nameOf(log);
    const blank = blankAnchor(namespace);
    const owner = await this.#store.streams.ownerOf(name);
    const { epoch, checkpoint, verifierKey } = log.status;
    const known = epoch ? { epoch, checkpoint, verifierKey } : owner && EPOCH.test(owner.epoch) && owner;
    const anchor = { ...blank, ...known };
    if (!owner) return anchor;
    const { firstIndex } = await this.#store.open({ ...name, epoch: anchor.epoch }).stream.state();
    return { ...anchor, firstIndex };
  }

  async #destroy(name: LogName, stored: StoredAnchor): Promise<void> {
    await this.#store.streams.delete(name);
    await this.#anchors.remove(name, stored);
  }

  async #cluster(): Promise<string> {
    this.#clusterUid ??= (await this.#kube.get(namespaces, { name: "kube-system" }))?.metadata.uid;
    return this.#clusterUid ?? "";
  }
}

function blankAnchor(namespace: Namespace): Anchor {
  return {
    epoch: randomBytes(6).toString("hex"),
    logUid: "",
    namespaceUid: namespace.metadata.uid,
    clusterUid: "",
    deletionPolicy: "Retain",
    verifierKey: "",
    checkpoint: "",
    firstIndex: 0,
    verifiedStream: "",
  };
}

function discards(namespace: Namespace | undefined, epoch: string): boolean {
  return (namespace?.metadata.annotations?.[DISCARD_ANNOTATION] ?? "").split(/[\s,]+/).includes(epoch);
}

function notAdopted({ namespace }: LogName, epoch: string): Health {
  return {
    state: "Stalled",
    reason: "NotAdopted",
    message:
      `an earlier namespace ${namespace} left entries under this name; a cluster administrator can annotate ` +
      `the namespace ${ADOPT_ANNOTATION}=true to adopt them, or ${DISCARD_ANNOTATION}=${epoch} to throw them away`,
  };
}
