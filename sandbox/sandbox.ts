import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { pino } from "pino";
import { KubeClient } from "../backends/kube/client.ts";
import { CONTROL_PLANE_TOOLS, type ControlPlane, startControlPlane } from "./control-plane/control-plane.ts";
import { createNodes, fleetNodes } from "./fleet/nodes.ts";
import { KubeletSimulator } from "./fleet/simulator.ts";
import { parseFleet } from "./fleet/spec.ts";
import type { Server } from "./process/server.ts";
import type { ToolName } from "./tools/catalog.ts";
import { preinstallCrds, startTutti, type Tutti, type TuttiOptions } from "./tutti/tutti.ts";

export interface SandboxOptions extends Omit<TuttiOptions, "kubeconfig" | "hasCrds" | "adminToken"> {
  /** Such as `gb200:36,h100:8`. None by default. */
  fleet?: string;
  apiServerArgs?: string[];
}

export interface Sandbox {
  dir: string;
  controlPlane: ControlPlane;
  tutti: Tutti;
  /** An administrator's. */
  kube: KubeClient;
  servers: Server[];
  stop(): Promise<void>;
}

export const SANDBOX_TOOLS: ToolName[] = [...CONTROL_PLANE_TOOLS, "nats-server", "kubectl"];

/** Starts a control plane, Tutti and a simulated fleet. If any part fails, nothing is left running. */
export async function startSandbox(options: SandboxOptions): Promise<Sandbox> {
  const { dir, fleet = "", apiServerArgs } = options;
  const nodes = fleetNodes(parseFleet(fleet));
  await mkdir(dir, { recursive: true });
  await using starting = new AsyncDisposableStack();
  const controlPlane = await startControlPlane({ dir, apiServerArgs, beforeControllers: preinstallCrds });
  starting.defer(controlPlane.stop);
  const { kubeconfig } = controlPlane;
  const kube = await KubeClient.connect({ kubeconfig });
  starting.defer(() => kube.close());
  starting.defer(simulateKubelets(kube, { dir }));
  await createNodes(kube, nodes);
  const tutti = await startTutti({ ...options, kubeconfig, hasCrds: true, adminToken: controlPlane.token });
  starting.defer(tutti.stop);
  const running = starting.move();
  const servers = [...controlPlane.servers, ...tutti.servers];
  return { dir, controlPlane, tutti, kube, servers, stop: () => running.disposeAsync() };
}

/** Plays the kubelets of a cluster's simulated nodes, in this process. Returns what stops it. */
export function simulateKubelets(
  kube: KubeClient,
  options: { dir: string; heartbeats?: boolean },
): () => Promise<void> {
  const stopped = new AbortController();
  const logFile = pino.destination({ dest: join(options.dir, "fleet.log"), sync: true });
  const simulator = new KubeletSimulator(kube, pino(logFile), stopped.signal);
  const done = Promise.all([simulator.run(), options.heartbeats && simulator.sendHeartbeats()]);
  return async () => {
    stopped.abort();
    await done;
    logFile.end();
  };
}
