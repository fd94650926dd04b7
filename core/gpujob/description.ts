// Reads a GpuJob in the light of all else that decides whether and where its pods can run.

import {
  type DisruptionBudget,
  type LimitRange,
  type ResourceQuota,
  runtimeClasses,
  services,
} from "../../crds/kubernetes/builtin.ts";
import type { PodFootprint } from "../../crds/kubernetes/pod.ts";
import { type GpuJob, type Placement, RANK_LABEL } from "../../crds/schemas/gpujob.ts";
import { CHANNEL_CLASS, GPU_CLASS } from "../gpu/dra.ts";
import { messageOf } from "../lib/errors.ts";
import { templateDemand, templateLimits, withImexChannel } from "../scheduling/input/demand.ts";
import { selects } from "../scheduling/input/selectors.ts";
import { toGang } from "../scheduling/input/translate.ts";
import type { Charges, FleetSettings, Gang } from "../scheduling/types.ts";
import { type AdmittedSpec, withAdmission } from "./admitted-pod.ts";
import type { Cause } from "./assess.ts";
import { type DeviceNeeds, type Devices, deviceNeeds } from "./device-claims.ts";
import { larger } from "./job-state.ts";
import { unmetPrerequisite } from "./prerequisites.ts";
import { chargesOf } from "./quota-charges.ts";
import { parseRanks } from "./rank-set.ts";
import type { SoundTemplate } from "./template.ts";
import { ephemeralClaimsOf, type Storage, volumeNeeds } from "./volumes.ts";
import { workerSelector } from "./worker-pod.ts";

/** The cluster, as seen from the job's namespace. */
export interface Lookups extends Storage, Devices {
  limitRanges: readonly LimitRange[];
  quotas: readonly ResourceQuota[];
  budgets(): readonly DisruptionBudget[];
  defaultPriorityClass(): string | undefined;
  /** Whether any node that the gang could go to, or any of these, offers its GPUs through DRA. */
  mayUseDra(gang: Gang, nodes: readonly string[] | undefined): boolean;
  computeDomains: boolean;
}

/** A job as the scheduler would see it waiting, and what keeps it from the scheduler. It may have both. */
export type Description =
  | { gang: Gang; obstacle?: Cause | undefined; exclusiveClaims?: string[] }
  | { gang?: undefined; obstacle: Cause; exclusiveClaims?: undefined };

export interface Reading {
  template: SoundTemplate;
  queue: string;
  settings: FleetSettings;
  admitted?: AdmittedSpec | undefined;
}

export function describe(job: GpuJob, reading: Reading, lookups: Lookups): Description {
  try {
    return describeOrThrow(job, reading, lookups);
  } catch (error) {
    return { obstacle: { reason: "InvalidSpec", message: messageOf(error) } };
  }
}

function describeOrThrow(job: GpuJob, reading: Reading, lookups: Lookups): Description {
  const { template, queue, settings, admitted } = reading;
  const { references } = template;
  const { find, limitRanges } = lookups;
  const { workers, gpusPerWorker } = job.spec;
  const { placement, interruption, avoidNodes, preemptions } = job.status;
  const volumes = volumeNeeds(references, workers, lookups);
  const devices = deviceNeeds(references, gpusPerWorker, lookups);
  const runtimeClass = find(runtimeClasses, references.runtimeClass ?? "");
  const gang = toGang(job, {
    id: job.metadata.uid,
    queue,
    state: { phase: "waiting" },
    settings,
    template: admitted ? withAdmission(template.spec, admitted) : template.spec,
    limitRanges,
    runtimeClass,
    previousNodes: interruption?.nodes,
    preemptions,
    constraints: {
      reaches: [...volumes.reaches, ...devices.reaches],
      singleNodeClaim: workers > 1 ? volumes.exclusive[0] : undefined,
      draOnly: devices.gpus,
      wantsImexChannel: lookups.computeDomains && workers > 1 && !devices.imexChannel,
      avoidNodes,
    },
  });
  if (admitted)
    gang.demand = larger(gang.demand, {
      ...templateDemand(admitted, [], settings.gpuResource),
      hostPorts: [],
    });
  if (devices.imexChannel || holdsChannels(placement, lookups)) gang.demand = withImexChannel(gang.demand);
  if (lookups.quotas.length > 0) {
    const footprint = admitted ?? { ...template.spec, overhead: runtimeClass?.overhead?.podFixed };
    gang.charges = chargesFor(job, { ...reading, gang, footprint, devices }, lookups);
  }
  if (placement && isGuarded(job, lookups.budgets())) gang.guarded = true;
  const obstacle = unmetPrerequisite(job, references, find) ?? volumes.obstacle ?? devices.obstacle;
  return { gang, obstacle, exclusiveClaims: volumes.exclusive };
}

/** A placement without `imex` that would need channels was written by a Tutti that gave them whenever it could. */
function holdsChannels(placement: Placement | undefined, { computeDomains }: Lookups): boolean {
  if (!placement || placement.imex) return placement?.imex === "ComputeDomain";
  const { nodes, domains } = placement;
  return (
    computeDomains &&
    domains.length > 0 &&
    nodes.length > domains.length &&
    new Set(nodes).size === nodes.length
  );
}

interface Needs extends Reading {
  gang: Gang;
  footprint: PodFootprint;
  devices: DeviceNeeds;
}

/** Until the gang is placed it is not known whether it will need DRA claims, so it is charged if it might. */
function chargesFor({ metadata, spec, status }: GpuJob, needs: Needs, lookups: Lookups): Charges | undefined {
  const { gang, devices, settings, template } = needs;
  const { references } = template;
  const channel = status.placement
    ? status.placement.imex === "ComputeDomain"
    : gang.constraints.wantsImexChannel;
  const added = {
    ...(!devices.gpus &&
      lookups.mayUseDra(gang, status.placement?.nodes) && { [GPU_CLASS]: spec.gpusPerWorker }),
    ...(channel && { [CHANNEL_CLASS]: 1 }),
  };
  const usage = {
    workers: spec.workers - (status.placement ? parseRanks(status.succeededRanks).size : 0),
    requests: { ...gang.demand.resources, [settings.gpuResource]: spec.gpusPerWorker },
    limits: templateLimits(needs.footprint, lookups.limitRanges),
    references: { ...references, ephemeralClaims: ephemeralClaimsOf(references, lookups) },
    priorityClass:
      needs.admitted?.priorityClassName || references.priorityClass || lookups.defaultPriorityClass(),
    resourceClaims: references.resourceClaimTemplates.length + Object.keys(added).length,
    devices: { ...devices.perWorker, ...added },
    wekaClaims: new Set(spec.weka?.map(({ filesystem }) => filesystem)).size,
    needsService: !lookups.find(services, metadata.name),
  };
  return chargesOf(usage, lookups.quotas);
}

/** Whether stopping every worker would be more than some budget allows. */
function isGuarded(job: GpuJob, budgets: readonly DisruptionBudget[]): boolean {
  const shared = { ...job.spec.template.metadata?.labels, ...workerSelector(job) };
  return budgets.some(({ spec: { selector }, status }) => {
    const ranks = Array.from({ length: job.spec.workers }, (_, rank) => String(rank));
    const covered = ranks.filter((rank) => selects(selector, { ...shared, [RANK_LABEL]: rank }));
    return covered.length > (status.disruptionsAllowed ?? 0);
  });
}
