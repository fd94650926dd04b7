import type { Etcd } from "../backends/etcd/client.ts";
import type { LeaseStore } from "../backends/etcd/lease/store.ts";
import type { Nats } from "../backends/jetstream/connection.ts";
import { leasesTurnedOff } from "../controllers/lease/gpujob-gate.ts";
import type { Controller } from "./config.ts";
import type { Context, Feature } from "./feature.ts";
import { startBackends } from "./features/backends.ts";
import { startBeats } from "./features/beat.ts";
import { serveConsole } from "./features/console.ts";
import { type DecisionFeature, stampJobs, startDecisions } from "./features/decision.ts";
import { startGpuJobs } from "./features/gpujob.ts";
import { serveGpuJobs } from "./features/gpujob-serving.ts";
import { startLeases } from "./features/lease.ts";
import { checkLeasesOfJobs, serveLeases } from "./features/lease-serving.ts";
import { type LogFeature, startLogs } from "./features/log.ts";
import { serveLogs } from "./features/log-serving.ts";
import { startPasswords } from "./features/passwords.ts";
import { type PeerFeature, startPeers } from "./features/peer.ts";
import { prepareServing, type Serving } from "./features/serving.ts";
import { type SessionFeature, startSessions } from "./features/session.ts";
import { startTasks, type TaskFeature } from "./features/task.ts";
import { serveCollaboration, serveUcxl } from "./features/ucxl.ts";

/** Makes the features that the configuration turns on, and hands each what it needs of the others. */
export async function startFeatures(context: Context): Promise<Feature[]> {
  await startPasswords(context, context.config.passwords);
  const serving = await prepareServing(context, context.config);
  const backends = startBackends(context);
  const { nats, etcd } = backends;
  if (etcd) serving.gateway.reportOn("etcd", () => etcd.ping());

  const leases = etcd && isOn(context, "Lease") ? startLeases(context, etcd) : undefined;
  if (leases) serveLeases(context, serving, leases.store);
  const onLogs =
    nats && etcd && isOn(context, "Log")
      ? await startOnLogs(context, { serving, nats, etcd, leases: leases?.store })
      : {};

  const gates = [...(onLogs.decisions?.gates ?? []), leases?.gate ?? leasesTurnedOff];
  const gpuJobs = isOn(context, "GpuJob") ? startGpuJobs(context, gates) : undefined;
  if (gpuJobs) {
    stampJobs(serving);
    serveGpuJobs(context, serving, gpuJobs.feed);
    checkLeasesOfJobs(serving);
  }
  serveConsole(context, serving.gateway, { ...onLogs, leases, gpuJobs });
  const features = [backends, leases, ...Object.values(onLogs), gpuJobs, await serving.start()];
  return features.filter((feature) => feature !== undefined);
}

interface Foundation {
  serving: Serving;
  nats: Nats;
  etcd: Etcd;
  leases: LeaseStore | undefined;
}

type OnLogs = Partial<{
  logs: LogFeature;
  peers: PeerFeature;
  tasks: TaskFeature;
  beats: Feature;
  decisions: DecisionFeature;
  sessions: SessionFeature;
}>;

/** Logs, and every kind that is built on them. */
async function startOnLogs(context: Context, foundation: Foundation): Promise<OnLogs> {
  const { serving, nats, etcd } = foundation;
  const logs = await startLogs(context, nats, etcd);
  const { audit } = logs;
  serveLogs(serving, logs.logs, nats);
  serveUcxl(context, serving, nats, audit);

  const peers = isOn(context, "Peer") ? startPeers(context, { ...foundation, logs }) : undefined;
  const tasks = peers && startTasks(context, serving, { etcd, audit, directory: peers.directory });
  const beats = peers && startBeats(context, serving, { nats, etcd, directory: peers.directory });
  const decisions = isOn(context, "DecisionRecord")
    ? await startDecisions(context, { serving, logs, signers: peers?.objects })
    : undefined;
  const sessions =
    decisions && isOn(context, "CoordinationSession")
      ? startSessions(context, {
          serving,
          nats,
          logs,
          decisions,
          directory: peers?.directory,
          tasks: tasks?.store,
        })
      : undefined;
  serveCollaboration(serving, { directory: peers?.directory, sessions: sessions?.sessions, audit });
  return { logs, peers, tasks, beats, decisions, sessions };
}

function isOn({ config }: Context, kind: Controller): boolean {
  return config.controllers.enabled.includes(kind);
}
