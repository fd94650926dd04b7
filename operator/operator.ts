import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { hostname } from "node:os";
import type { Logger } from "pino";
import { Registry } from "prom-client";
import { aborted, pause } from "../backends/clock/pause.ts";
import { KubeClient } from "../backends/kube/client.ts";
import { Election } from "../backends/kube/election.ts";
import { EventRecorder } from "../backends/kube/events.ts";
import { Informers } from "../backends/kube/informers.ts";
import { loadSigningSeed } from "../backends/kube/signing-key.ts";
import { ControllerMetrics } from "../controllers/runtime/metrics.ts";
import type { Config } from "./config.ts";
import type { Context, Feature } from "./feature.ts";
import { registerProcessMetrics } from "./metrics.ts";
import { serveProbes } from "./probes.ts";
import { Startup } from "./startup.ts";
import { startFeatures } from "./wiring.ts";

const LEADER_LEASE = "tutti-operator";
const EVENT_FLUSH_MS = 1000;

/** Runs one replica until `stop` aborts, then hands over the leadership and winds down. */
export async function runOperator(config: Config, log: Logger, stop: AbortSignal): Promise<void> {
  // Every call in flight and every subscription listens to a long-lived signal.
  setMaxListeners(0);
  const stopped = new AbortController();
  const kube = await KubeClient.connect();
  const namespace = config.namespace ?? kube.namespace;
  const startup = new Startup(log, stopped.signal);
  const context: Context = {
    config,
    namespace,
    identity: `${hostname()}_${process.pid}_${randomBytes(4).toString("hex")}`,
    kube,
    informers: new Informers(kube, log, stopped.signal),
    signingSeed: () => startup.insist("get the signing key", () => loadSigningSeed(kube, namespace)),
    registry: new Registry(),
    log,
    signal: stopped.signal,
  };
  let features: Feature[] | undefined;
  const probes = await serveProbes(config.probes, {
    registry: context.registry,
    obstacles(): string[] {
      if (stop.aborted) return ["shutting down"];
      return features ? obstacles(context, features) : [startup.obstacle];
    },
  });
  features = await Promise.race([startFeatures(context), aborted(stop).then(() => undefined)]);
  if (features) {
    log.info({ identity: context.identity, namespace }, "started");
    await campaign(context, features, stop);
    for (const feature of features.toReversed()) await feature.stop?.();
  }
  stopped.abort();
  probes.close().closeAllConnections();
  await kube.close();
  log.info("stopped");
}

function obstacles({ informers }: Context, features: Feature[]): string[] {
  const unlisted = informers.all().filter(({ synced }) => !synced);
  return [
    ...unlisted.map(
      ({ resource, problem }) =>
        `has not yet listed the kind ${resource.kind}${problem ? `: ${problem}` : ""}`,
    ),
    ...features.flatMap((feature) => feature.whyNotReady?.() ?? []),
  ];
}

async function campaign(context: Context, features: Feature[], stop: AbortSignal): Promise<void> {
  const { config, namespace, identity, kube, informers, registry, log } = context;
  // A connection of its own, so that a renewal never waits behind a thousand pods.
  const electionClient = await KubeClient.connect();
  const lease = { namespace, name: LEADER_LEASE };
  const election = new Election(electionClient, { lease, identity, log, ...config.leaderElection });
  const shared = {
    informers,
    log,
    events: new EventRecorder(kube, log),
    metrics: new ControllerMetrics(registry),
  };
  registerProcessMetrics(registry, election, informers);

  await Promise.race([informers.whenSynced(), aborted(stop)]);
  await election.run(async (term) => {
    log.info("leading");
    const guarded = kube.with({ signal: term.signal, guard: term.assertLeading });
    await Promise.all(features.map((feature) => feature.lead?.({ ...term, ...shared, kube: guarded })));
    await aborted(term.signal);
    log.info("no longer leading");
  }, stop);
  await Promise.race([shared.events.flush(), pause(EVENT_FLUSH_MS)]);
  await electionClient.close();
}
