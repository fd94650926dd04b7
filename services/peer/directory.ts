import type { Presence, Presences } from "../../backends/etcd/peer/presence.ts";
import type { Cache, Index } from "../../backends/kube/cache.ts";
import type { User } from "../../core/kube/access.ts";
import { matches, type PeerFilter, type PeerView, profileOf } from "../../core/peer/api.ts";
import { actsAs, usernameOf } from "../../core/peer/identity.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { Peer } from "../../crds/schemas/peer.ts";

/** The Peers and whether they are here, from memory, on every replica. */
export class PeerDirectory {
  readonly presences: Presences;
  readonly #objects: Cache<Peer>;
  readonly #inNamespace: Index<Peer>;
  readonly #byUuid: Index<Peer>;
  readonly #byUsername: Index<Peer>;
  readonly #byTarget: Index<Peer>;

  constructor(objects: Cache<Peer>, presences: Presences) {
    this.presences = presences;
    this.#objects = objects;
    this.#inNamespace = objects.index(({ metadata }) => [metadata.namespace ?? ""]);
    this.#byUuid = objects.index(({ metadata }) => [metadata.uid]);
    this.#byUsername = objects.index((peer) => [usernameOf(peer)]);
    this.#byTarget = objects.index(({ metadata: { namespace }, spec }) =>
      spec.intercepts.map(({ peer }) => keyOf({ namespace, name: peer })),
    );
  }

  /** Set while etcd is away, and presence may be stale. */
  get problem(): string | undefined {
    return this.presences.problem;
  }

  find(namespace: string, nameOrUuid: string): Peer | undefined {
    const named = this.#objects.get(keyOf({ namespace, name: nameOrUuid }));
    return named ?? this.#byUuid(nameOrUuid).find(({ metadata }) => metadata.namespace === namespace);
  }

  /** In order of name. */
  lookup(namespace: string, filter: PeerFilter = {}): PeerView[] {
    return this.#inNamespace(namespace)
      .map((peer) => this.viewOf(peer))
      .filter((view) => matches(view, filter))
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  viewOf(peer: Peer): PeerView {
    const presence = this.presenceOf(peer);
    const { phase, since, system } = peer.status;
    return {
      ...profileOf(peer),
      online: presence?.online ?? false,
      since: presence?.online ? presence.since : phase === "Offline" ? since : undefined,
      system: presence?.system ?? system,
    };
  }

  presenceOf({ metadata }: Peer): Presence | undefined {
    const presence = this.presences.get(keyOf(metadata));
    return presence?.uid === metadata.uid ? presence : undefined;
  }

  isOnline(peer: Peer): boolean {
    return this.presenceOf(peer)?.online ?? false;
  }

  /** The Peer that a caller is. Where its ServiceAccount has several, `name` must say which. */
  peerOf(caller: User, namespace: string, name?: string): Peer | undefined {
    const candidates = name
      ? [this.#objects.get(keyOf({ namespace, name }))]
      : this.#byUsername(caller.username);
    const own = candidates.filter((peer) => peer?.metadata.namespace === namespace && actsAs(caller, peer));
    return own.length === 1 ? own[0] : undefined;
  }

  /** Those that list the peer in their `intercepts`, whether or not it lets them. */
  interceptorsOf({ metadata }: Peer): Peer[] {
    return this.#byTarget(keyOf(metadata));
  }
}
