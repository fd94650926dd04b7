import { Counter, Gauge } from "prom-client";
import type { Etcd } from "../../backends/etcd/client.ts";
import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import { JoinTokens } from "../../backends/etcd/peer/join-tokens.ts";
import { Presences } from "../../backends/etcd/peer/presence.ts";
import { ReplayPositions } from "../../backends/etcd/peer/replay-positions.ts";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { unless } from "../../backends/kube/errors.ts";
import { Informer } from "../../backends/kube/informer.ts";
import { logsOf, PeerReconciler } from "../../controllers/peer/reconciler.ts";
import { deployments } from "../../controllers/peer/workload.ts";
import { runController } from "../../controllers/runtime/loop.ts";
import { JOIN_TOKEN_LABEL } from "../../core/peer/joining.ts";
import { type Outcome, RPC } from "../../core/peer/rpc.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { PEER_LABEL, type Peer, peers } from "../../crds/schemas/peer.ts";
import { translateLeaseError } from "../../gateway/lease/routes.ts";
import { CallRouter } from "../../gateway/peer/call-router.ts";
import { peerCredentials } from "../../gateway/peer/credentials.ts";
import { type JoinDeps, routes as joinRoutes } from "../../gateway/peer/join-routes.ts";
import { routes as tokenRoutes } from "../../gateway/peer/join-token-routes.ts";
import { routes } from "../../gateway/peer/routes.ts";
import { PeerDirectory } from "../../services/peer/directory.ts";
import { checkPeer, peerWebhook } from "../../webhooks/peer.ts";
import type { Context, Feature } from "../feature.ts";
import type { LogFeature } from "./log.ts";
import type { Serving } from "./serving.ts";

export interface PeerFeature extends Feature {
  objects: Informer<Peer>;
  directory: PeerDirectory;
  router: CallRouter;
}

interface Needs {
  serving: Serving;
  logs: LogFeature;
  nats: Nats;
  etcd: Etcd;
  leases: LeaseStore | undefined;
}

export function startPeers(context: Context, { serving, logs, nats, etcd, leases }: Needs): PeerFeature {
  const { kube, informers, log, signal } = context;
  const objects = informers.of(peers);
  const presences = new Presences(etcd);
  const directory = new PeerDirectory(objects, presences);
  const positions = new ReplayPositions(etcd);
  const router = new CallRouter(nats, { directory, positions, leases, logs: logs.logs }, signal);
  objects.subscribe((key, peer) => router.peerChanged(key, peer), signal);
  void presences.run(signal);

  const joinedWith = objects.index(({ metadata: { namespace, labels } }) => {
    const name = labels?.[JOIN_TOKEN_LABEL];
    return name ? [keyOf({ namespace, name })] : [];
  });
  const absorbed = (peer: Peer | undefined): Peer | undefined => {
    if (peer) objects.absorb(peer);
    return peer;
  };
  const deps: JoinDeps = {
    directory,
    router,
    onOutcome: exportMetrics(context, router),
    fetch: async (name) => absorbed(await kube.get(peers, name)),
    create: async (manifest) => absorbed(await unless(kube.create(peers, manifest), 409)),
    tokens: new JoinTokens(etcd),
    clusterId: async () => (await deps.namespaceUid("kube-system")) ?? "",
    namespaceUid: async (name) => (await informers.of(namespaces).getOrFetch({ name }))?.metadata.uid,
    joinedWith: (namespace, name) =>
      joinedWith(keyOf({ namespace, name })).map(({ metadata }) => metadata.name),
  };
  serving.gateway.mount([...routes, ...tokenRoutes, ...joinRoutes], deps, translateLeaseError);
  serving.gateway.authenticateWith(peerCredentials(directory));
  serving.webhooks.add(peerWebhook, checkPeer(serving.podSchema));

  const usersOf = objects.index(logsOf);
  return {
    objects,
    directory,
    router,
    async lead(leadership): Promise<void> {
      const ours = new Informer(kube, deployments, { log, labelSelector: PEER_LABEL });
      const workloads = { deployments: ours, gateway: serving.address };
      const controller = new PeerReconciler(
        { directory, positions, usersOf, workloads, audit: logs.audit },
        leadership,
      );
      await Promise.all([ours.run(leadership.signal), runController(controller, leadership)]);
    },
  };
}

const RESULTS: Record<number, string> = {
  [RPC.denied]: "denied",
  [RPC.offline]: "offline",
  [RPC.diedInCall]: "offline",
  [RPC.busy]: "busy",
  [RPC.timedOut]: "timeout",
};

function exportMetrics({ registry }: Context, router: CallRouter): (outcome: Outcome) => void {
  new Gauge({
    name: "tutti_peer_connections",
    help: "Peers that are connected to this replica.",
    registers: [registry],
    collect(): void {
      this.set(router.connections);
    },
  });
  const calls = new Counter({
    name: "tutti_peer_calls_total",
    help: "JSON-RPC calls that came to this replica: ok, error, denied, offline, busy or timeout.",
    labelNames: ["result"],
    registers: [registry],
  });
  return ({ error }) => calls.inc({ result: error ? (RESULTS[error.code] ?? "error") : "ok" });
}
