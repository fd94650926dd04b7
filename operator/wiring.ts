import { leasesTurnedOff } from "../controllers/lease/job-gate.ts";
import type { Controller } from "./config.ts";
import type { Context, Feature } from "./feature.ts";
import { startBackends } from "./features/backends.ts";
import { stampJobs, startDecisions } from "./features/decision.ts";
import { startGpu } from "./features/gpu.ts";
import { serveGpuJobs } from "./features/gpu-serving.ts";
import { startLeases } from "./features/lease.ts";
import { checkLeasesOfJobs, serveLeases } from "./features/lease-serving.ts";
import { startLogs } from "./features/log.ts";
import { serveLogs } from "./features/log-serving.ts";
import { startPasswords } from "./features/passwords.ts";
import { startPeers } from "./features/peer.ts";
import { prepareServing } from "./features/serving.ts";
import { startSessions } from "./features/session.ts";
import { startTeamwork } from "./features/teamwork.ts";
import { serveUcxl } from "./features/ucxl.ts";

/** Makes the features that the configuration turns on, and hands each what it needs of the others. */
export async function startFeatures(context: Context): Promise<Feature[]> {
  const on = (kind: Controller): true | undefined =>
    context.config.controllers.enabled.includes(kind) || undefined;
  await startPasswords(context, context.config.passwords);
  const serving = await prepareServing(context, context.config);
  const backends = startBackends(context);
  const { nats, etcd } = backends;
  if (etcd) serving.gateway.reportOn("etcd", () => etcd.ping());

  const logs = on("Log") && nats && etcd && (await startLogs(context, nats, etcd));
  if (logs && nats) {
    serveLogs(serving, logs.logs, nats);
    serveUcxl(context, serving, nats, logs.audit);
  }
  const leases = on("Lease") && etcd && startLeases(context, etcd);
  if (leases) serveLeases(context, serving, leases.store);
  const peers =
    on("Peer") &&
    logs &&
    nats &&
    etcd &&
    startPeers(context, { serving, logs, nats, etcd, leases: leases?.store });
  const teamwork =
    peers &&
    logs &&
    nats &&
    etcd &&
    startTeamwork(context, serving, { nats, etcd, audit: logs.audit, directory: peers.directory });
  const decisions =
    on("DecisionRecord") &&
    logs &&
    (await startDecisions(context, { serving, logs, signers: peers?.objects }));
  const sessions =
    on("CoordinationSession") &&
    nats &&
    logs &&
    decisions &&
    startSessions(context, { serving, nats, logs, decisions });

  const gpu =
    on("GpuJob") && startGpu(context, [...(decisions?.gates ?? []), leases?.gate ?? leasesTurnedOff]);
  if (gpu) {
    stampJobs(serving);
    serveGpuJobs(context, serving, gpu.ledger);
    checkLeasesOfJobs(serving);
  }
  const features = [backends, logs, leases, peers, teamwork, decisions, sessions, gpu, await serving.start()];
  return features.filter((feature) => feature !== undefined);
}
