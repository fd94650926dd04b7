// What goes into the scheduler and what comes out: plain data, with times in milliseconds since the epoch.

import type { Level } from "../../crds/schemas/gpujob.ts";

/** Whole numbers by resource name: `cpu` in millicores, the rest in base units. GPUs are counted apart. */
export type Resources = Readonly<Record<string, number>>;

/** The name under which a node's IMEX channel is counted. No Kubernetes resource can have it. */
export const IMEX_CHANNEL = "#imex-channel";

export interface HostPort {
  port: number;
  protocol: string;
  /** Absent when the port is taken on every address. */
  ip?: string;
  /** Only one worker of the gang listens, so the others may share its node. */
  perGang?: boolean;
}

/** What one pod takes from its node, beside the pod slot. */
export interface Demand {
  gpus: number;
  resources: Resources;
  hostPorts: readonly HostPort[];
}

export interface Taint {
  key: string;
  value?: string;
  effect: string;
}

export interface Toleration {
  key?: string;
  operator?: string;
  value?: string;
  effect?: string;
}

export interface Requirement {
  key: string;
  operator: string;
  values?: readonly string[];
}

export interface NodeSelectorTerm {
  matchExpressions?: readonly Requirement[];
  matchFields?: readonly Requirement[];
}

export interface GpuKind {
  model: string;
  /** NVIDIA's longer name, where the model was read from it. */
  product?: string;
  architecture?: string;
  memoryMib?: number;
  coherentMemory: boolean;
  /** Each is a MIG slice or a time share, which a job gets only by naming the model. */
  partial?: boolean;
}

export interface FleetNode {
  name: string;
  labels: Readonly<Record<string, string>>;
  taints: readonly Taint[];
  ready: boolean;
  cordoned: boolean;
  /** Absent on a node without GPUs. */
  gpu?: GpuKind;
  /** Allocatable now. */
  gpus: number;
  /** Installed, healthy or not. */
  installedGpus: number;
  /** Its GPUs are asked for with a DRA claim, and not with a limit. */
  dra?: boolean;
  /** The kubelet could still hand out a GPU that the agent knows to be faulty. */
  offersFaultyGpu?: boolean;
  /** Allocatable, with `pods`. */
  resources: Resources;
  domains: Partial<Record<Exclude<Level, "node">, string>>;
  wekaFilesystems: readonly string[];
}

/** A bound, unfinished pod, or an allocated DRA claim, that no gang's placement covers. */
export interface Occupant {
  node: string;
  demand: Demand;
  /** It is terminating and expected to go soon, so nobody is preempted for room that it is about to free. */
  leaving?: boolean;
}

export interface GpuFilter {
  architectures?: readonly string[];
  models?: readonly string[];
  minMemoryMib?: number;
  coherentMemory?: boolean;
}

interface Topology {
  required?: Level;
  preferred?: Level;
  segmentSize?: number;
}

/** Where a volume or a device can be used. */
export interface Reach {
  /** It completes "out of reach of". */
  of: string;
  terms: readonly NodeSelectorTerm[];
}

export interface Constraints {
  tolerations?: readonly Toleration[];
  nodeSelector?: Readonly<Record<string, string>>;
  /** A node must match one of these. */
  nodeAffinity?: readonly NodeSelectorTerm[];
  reaches?: readonly Reach[];
  /** A volume claim that only one node can mount, which all workers must then share. */
  singleNodeClaim?: string;
  /** The template claims its GPUs through DRA. */
  draOnly?: boolean;
  /** Its workers get their nodes' IMEX channels if they share an NVLink domain, one to a node. */
  wantsImexChannel?: boolean;
  wekaFilesystems?: readonly string[];
  /** Used only when the gang fits nowhere else. */
  avoidNodes?: readonly string[];
}

export interface Placement {
  model: string;
  /** One for each rank. */
  nodes: readonly string[];
}

interface Tenure extends Placement {
  startedAt: number;
  /** Whether its ResourceQuotas' own counts have its pods in them. */
  inQuotaStatus?: boolean;
}

export type GangState =
  | { phase: "waiting" }
  | ({ phase: "placed" } & Tenure)
  | ({ phase: "stopping"; preemptedBy?: string } & Tenure);

/** By `<quota>/<resource>`, what a whole gang adds to its namespace's ResourceQuotas. CPU is in millicores. */
export type Charges = Readonly<Record<string, number>>;
export type QuotaLimits = ReadonlyMap<string, { hard: number; used: number }>;

export interface Gang {
  id: string;
  name: string;
  namespace: string;
  queue: string;
  priority: number;
  createdAt: number;
  workers: number;
  /** Of each worker. */
  demand: Demand;
  gpu: GpuFilter;
  topology: Topology;
  constraints: Constraints;
  maxRuntimeMs?: number;
  /** Where each rank ran in the last attempt. */
  previousNodes?: readonly string[];
  /** How often it has been preempted. Among equal victims, the one that has suffered least goes. */
  preemptions?: number;
  /** Stopping it would break a PodDisruptionBudget. Among equal victims, it goes last. */
  guarded?: boolean;
  charges?: Charges;
  state: GangState;
}

export interface Quota {
  /** Absent for the quota that each model without one of its own gets. */
  model?: string;
  guaranteed: number;
  max?: number;
}

export interface QueuePolicy {
  name: string;
  quotas: readonly Quota[];
  weight: number;
  preemption: "Namespace" | "Queue" | "Never";
  wekaFilesystems: readonly string[];
}

export const WAIT_REASONS = [
  "Resources",
  "Reserved",
  "Quota",
  "Preempting",
  "Queued",
  "NeverFits",
  "WekaNotAllowed",
  "ResourceQuota",
  "VolumeNotShared",
] as const;
type WaitReason = (typeof WAIT_REASONS)[number];

export interface Wait {
  reason: WaitReason;
  message: string;
}

export type Decision =
  /** `domains` lists the multi-node NVLink domains in use, in rank order. */
  | ({ type: "place"; gang: Gang; domains: string[] } & Placement)
  | { type: "preempt"; gang: Gang; victims: Gang[] }
  /** It would preempt, were it known that its pods can be made. */
  | { type: "verify"; gang: Gang }
  | ({ type: "wait"; gang: Gang } & Wait);

/** A pass yields `undefined` between pieces of work, so that its driver can let the event loop run. */
export type Pass = Generator<Decision | undefined, void, void>;

export interface QueueUsage {
  usedGpus: number;
  borrowedGpus: number;
  running: number;
  pending: number;
  models: { model: string; usedGpus: number; borrowedGpus: number }[];
}

export interface NodeUsage {
  node: FleetNode;
  /** By gangs and by other pods. */
  usedGpus: number;
  gangs: { gang: Gang; gpus: number }[];
}

/** Where a cluster keeps what the scheduler reads from its nodes. */
export interface FleetSettings {
  gpuResource: string;
  blockLabel: string;
  zoneLabel: string;
}
