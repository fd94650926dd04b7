import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import type { ClusterFeed } from "../../controllers/gpujob/cluster-feed.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { leases as leaseKind } from "../../crds/schemas/lease.ts";
import { logs as logKind } from "../../crds/schemas/log.ts";
import { peers as peerKind } from "../../crds/schemas/peer.ts";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import { routes as decisionViews } from "../../gateway/console/decision-routes.ts";
import { routes as gpuViews } from "../../gateway/console/gpujob-routes.ts";
import { routes as leaseViews } from "../../gateway/console/lease-routes.ts";
import { routes as logViews } from "../../gateway/console/log-routes.ts";
import { Page } from "../../gateway/console/page.ts";
import { type PageDeps, routes as pageRoutes } from "../../gateway/console/page-routes.ts";
import { routes as peerViews } from "../../gateway/console/peer-routes.ts";
import { routes as sessionViews } from "../../gateway/console/session-routes.ts";
import { type DecisionDeps, translateDecisionError } from "../../gateway/decision/records.ts";
import type { Gateway } from "../../gateway/http/gateway.ts";
import { translateLogError } from "../../gateway/log/routes.ts";
import type { Sessions } from "../../gateway/session/sessions.ts";
import manifest from "../../package.json" with { type: "json" };
import type { PeerDirectory } from "../../services/peer/directory.ts";
import type { Context, Feature } from "../feature.ts";

/** The features that are on. The console has a page for each. */
interface Shown {
  gpuJobs?: { feed: ClusterFeed } | undefined;
  logs?: Feature | undefined;
  leases?: { store: LeaseStore } | undefined;
  peers?: { directory: PeerDirectory } | undefined;
  decisions?: DecisionDeps | undefined;
  sessions?: { sessions: Sessions } | undefined;
}

/** The web console. It reads only the caches that the other features keep anyway. */
export function serveConsole({ config, informers }: Context, gateway: Gateway, shown: Shown): void {
  const { gpuJobs, logs, leases, peers, decisions, sessions } = shown;
  const kinds: PageDeps["kinds"] = [];
  if (gpuJobs) {
    const { scheduler, nodes, jobs } = gpuJobs.feed;
    gateway.mount(gpuViews, { scheduler, nodes, jobs, queues: informers.of(gpuQueues) });
    kinds.push(jobs);
  }
  if (logs) {
    gateway.mount(logViews, informers.of(logKind));
    kinds.push(informers.of(logKind));
  }
  if (leases) {
    const objects = informers.of(leaseKind);
    gateway.mount(leaseViews, { objects, queueOf: (lease) => leases.store.mirror.queue(lease) });
    kinds.push(objects);
  }
  if (peers) {
    const objects = informers.of(peerKind);
    gateway.mount(peerViews, { objects, directory: peers.directory });
    kinds.push(objects);
  }
  if (decisions) {
    gateway.mount(decisionViews, { decisions, sessions: sessions?.sessions }, translateDecisionError);
    kinds.push(decisions.records.objects);
  }
  if (sessions) {
    const objects = informers.of(coordinationSessions);
    gateway.mount(sessionViews, { objects, sessions: sessions.sessions }, translateLogError);
    kinds.push(objects);
  }
  gateway.mount(pageRoutes, {
    ...config.console,
    page: new Page(config.console),
    kinds,
    version: manifest.version,
  });
}
