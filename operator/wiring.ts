import { leasesTurnedOff } from "../controllers/lease/job-gate.ts";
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
import { prepareServing } from "./features/serving.ts";

/** Makes the features that the configuration turns on, and hands each what it needs of the others. */
export async function startFeatures(context: Context): Promise<Feature[]> {
  const enabled = new Set(context.config.controllers.enabled);
  await startPasswords(context, context.config.passwords);
  const serving = await prepareServing(context, context.config);
  const backends = startBackends(context);
  const { nats, etcd } = backends;
  if (etcd) serving.gateway.reportOn("etcd", () => etcd.ping());
  const logs = enabled.has("Log") && nats && etcd ? await startLogs(context, nats, etcd) : undefined;
  if (logs && nats) serveLogs(serving, logs.logs, nats);
  const leases = enabled.has("Lease") && etcd ? startLeases(context, etcd) : undefined;
  if (leases) serveLeases(context, serving, leases.store);
  const decisions =
    enabled.has("DecisionRecord") && logs ? await startDecisions(context, { serving, logs }) : undefined;
  const gates = [...(decisions?.gates ?? []), leases?.gate ?? leasesTurnedOff];
  const gpu = enabled.has("GpuJob") ? startGpu(context, gates) : undefined;
  if (gpu) {
    stampJobs(serving);
    serveGpuJobs(context, serving, gpu.ledger);
    checkLeasesOfJobs(serving);
  }
  return [backends, logs, leases, decisions, gpu, await serving.start()].filter(
    (feature) => feature !== undefined,
  );
}
