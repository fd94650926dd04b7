import type { Gpu } from "../../crds/schemas/node-inventory.ts";

/** The fields of nvmlGpuFabricInfo. Its older versions lack the last two. */
export interface FabricInfo {
  /** 32 hexadecimal digits. */
  clusterUuid: string;
  status: number;
  cliqueId: number;
  state: number;
  healthMask?: number;
  healthSummary?: number;
}

const STATE = { notStarted: 1, inProgress: 2, completed: 3 };
const SUMMARY_UNHEALTHY = 2;
const MASK_TRUE = 1;
const CONFIGURED_CORRECTLY = 1;

export function interpretFabric(info: FabricInfo): { fabric?: Gpu["fabric"]; problem?: string | undefined } {
  if (info.state === STATE.notStarted) return { fabric: { state: "NotStarted" } };
  if (info.state === STATE.inProgress) return { fabric: { state: "Registering" } };
  if (info.state !== STATE.completed) return {};
  if (info.status !== 0) {
    return { fabric: { state: "Failed" }, problem: `registration failed with NVML error ${info.status}` };
  }
  // A server whose switches serve only its own GPUs registers with an all-zero cluster.
  const isMultiNode = /[^0]/.test(info.clusterUuid);
  const cluster = info.clusterUuid.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  return {
    fabric: { state: "Registered", ...(isMultiNode && { domain: `${cluster}.${info.cliqueId}` }) },
    problem: healthProblem(info),
  };
}

/** Degraded bandwidth and a route under repair are not faults: work goes on through both. */
function healthProblem({ healthMask = 0, healthSummary }: FabricInfo): string | undefined {
  const configuration = (healthMask >> 8) & 0xf;
  if (((healthMask >> 4) & 0x3) === MASK_TRUE) return "a route is unhealthy";
  if (configuration > CONFIGURED_CORRECTLY) return `it is misconfigured (code ${configuration})`;
  return healthSummary === SUMMARY_UNHEALTHY ? "the driver calls it unhealthy" : undefined;
}
