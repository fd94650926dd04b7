// What the gateway tells the console. The two ship together, so these shapes are no part of the public API.
import type { Condition } from "../../crds/kind.ts";
import type { DecisionSpec, RecordState, Violation } from "../../crds/schemas/decision.ts";
import type { GpuJobSpec, GpuJobStatus } from "../../crds/schemas/gpujob.ts";
import type { Lease } from "../../crds/schemas/lease.ts";
import type { Log } from "../../crds/schemas/log.ts";
import type { Inventory } from "../../crds/schemas/node-inventory.ts";
import type { CoordinationSession, SessionSpec, SessionStatus } from "../../crds/schemas/session.ts";
import type { Relation } from "../decision/entry.ts";
import type { PeerView } from "../peer/api.ts";

export interface Named {
  namespace: string;
  name: string;
}

export interface Overview {
  username: string;
  version: string;
  /** For each kind that is served, by its plural: where the caller can list some. */
  namespaces: Record<string, string[]>;
  seesNodes: boolean;
  collectorUrl?: string | undefined;
}

/** The first of a list that may be long. */
export interface Listing<Item> {
  items: Item[];
  total: number;
}

export interface FleetJob extends Named {
  queue: string;
}

/** GPUs of one node, and the job that has them. Without one, they are another pod's or a job's that the caller may not see. */
export interface GpuShare {
  gpus: number;
  job?: FleetJob;
}

export interface MapNode {
  name: string;
  model: string;
  rack?: string | undefined;
  block?: string | undefined;
  state: "Ready" | "Cordoned" | "NotReady";
  gpus: number;
  /** The indexes of the GPUs that cannot be used. */
  faulty: number[];
  shares: GpuShare[];
  /** Each filesystem's state. */
  weka: Record<string, string>;
}

export interface NodeDetail {
  inventory?: Inventory | undefined;
}

export interface JobRow extends Named, Pick<GpuJobStatus, "phase" | "reason" | "message"> {
  queue: string;
  priority: number;
  workers: number;
  gpusPerWorker: number;
  model?: string | undefined;
  domains: string[];
  createdAt: string;
}

export interface JobListing extends Listing<JobRow> {
  /** Before the filter by phase. */
  phases: Partial<Record<GpuJobStatus["phase"], number>>;
}

export interface JobDetail {
  createdAt: string;
  submittedBy?: string | undefined;
  images: string[];
  spec: Omit<GpuJobSpec, "template">;
  status: GpuJobStatus;
}

export interface QueueRow {
  name: string;
  running: number;
  pending: number;
  models: { model: string; used: number; guaranteed: number; max?: number | undefined; installed: number }[];
}

export interface SessionRow
  extends Named,
    Pick<SessionSpec, "type" | "topic" | "subject">,
    Pick<SessionStatus, "phase" | "outcome" | "message" | "deadline"> {
  createdAt: string;
}

export interface InboxRow extends SessionRow {
  wants: "vote" | "settlement";
}

export type SessionDetail = Pick<CoordinationSession, "spec" | "status">;

export interface RecordRow extends Pick<DecisionSpec, "type" | "statement" | "outcome"> {
  name: string;
  state: RecordState;
  time: string;
  violations: Violation[];
}

export interface PolicyRow extends Pick<DecisionSpec, "statement"> {
  name: string;
  light: "green" | "amber" | "red";
  /** The records that break it. */
  breaches: number;
  /** The open sessions that it asked for. */
  approvals: number;
}

export interface Lineage {
  records: RecordRow[];
  links: { child: string; parent: string; relation: Relation }[];
  truncated: boolean;
}

export interface DecisionBoard {
  timeline: Listing<RecordRow>;
  policies: PolicyRow[];
  lineage: Lineage;
}

interface Row extends Named {
  /** Its `Ready` condition, when that is not true. */
  trouble?: Pick<Condition, "reason" | "message"> | undefined;
}

export interface LogRow extends Row, Pick<Log["status"], "entries" | "bytes" | "verifierKey" | "epoch"> {
  source?: string | undefined;
}

export interface LeaseRow extends Row, Pick<Lease["spec"], "mode" | "capacity"> {
  holders: Listing<{ holder: string; token: string; since: string }>;
  waiters: Listing<string>;
}

export type PeerRow = Row & Pick<PeerView, "role" | "project" | "capabilities" | "online" | "since">;
