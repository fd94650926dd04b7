import { z } from "zod";
import { count, duration, immutable, MESSAGE_LIMIT, objectName, size, text, withRules } from "../fields.ts";
import { defineKind, readyColumn, type TuttiObject } from "../kind.ts";

export const AUDIT_LOG = "tutti-audit";
export const BROADCAST_LOG = "tutti-broadcast";

/** On a namespace that was made again under an old name: its Logs may take over the stored entries. */
export const ADOPT_ANNOTATION = "tutti.dev/adopt";
/** On a namespace: epochs, separated by commas, whose stored entries are to be thrown away. */
export const DISCARD_ANNOTATION = "tutti.dev/discard-logs";

export function adopts(namespaceAnnotations: Record<string, string> | undefined): boolean {
  return (namespaceAnnotations?.[ADOPT_ANNOTATION] ?? "false") !== "false";
}

/** Only the operator creates, changes or appends to such a Log. */
export function isReservedLog(name: string): boolean {
  return name.startsWith("tutti-");
}

const retention = z.object({
  maxAge: duration().optional().describe("Entries older than this are removed."),
  maxBytes: withRules(size, {
    rule: "type(self) == int ? self > 0 : !self.matches('^[0.]+[A-Za-z]*$')",
    message: "must be more than 0; leave it out to keep everything",
  })
    .optional()
    .describe("The oldest entries are removed while the Log is larger than this."),
});

const source = z.object({
  log: objectName.describe("The Log to copy, in this namespace."),
  types: z.array(text(128).min(1)).max(32).optional().describe("The types of entry to copy. Default: all."),
});

const spec = withRules(
  z.object({
    replicas: count(1, 5).optional().describe("Copies in NATS. Default: 3 where NATS is a cluster, else 1."),
    retention: retention.optional().describe("Default: keep everything. Proofs outlive the entries."),
    redact: z.boolean().default(true).describe("Whether credentials are masked before an entry is hashed."),
    source: source.optional().describe("Makes this a filtered copy of another Log, which takes no appends."),
    deletionPolicy: z
      .enum(["Retain", "Delete"])
      .default("Retain")
      .describe(
        "What becomes of the entries when the Log is deleted. A new Log of the same name adopts retained ones.",
      ),
  }),
  ...immutable(["source"], "cannot change; make a Log with a new name"),
)
  .prefault({})
  .describe("How the entries are kept.");

const status = z.object({
  entries: z.int().default(0).describe("How many entries were ever appended."),
  firstIndex: z.int().default(0).describe("The oldest entry that retention has kept."),
  bytes: z.int().default(0).describe("The size of the kept entries in NATS, for one copy."),
  headHash: text(71).default("").describe("The hash of the last entry."),
  checkpoint: text(1024).default("").describe("The size and Merkle root, as a signed note."),
  verifierKey: text(512).default("").describe("The public key that checks checkpoints and entries."),
  epoch: text(32)
    .optional()
    .describe("Names the stored entries. It stays the same when a new Log adopts them."),
  tampered: text(MESSAGE_LIMIT).optional().describe("What is wrong with the stored entries, if anything."),
});

export type LogSpec = z.infer<typeof spec>;
export type LogStatus = z.infer<typeof status>;
export type Log = TuttiObject<LogSpec, LogStatus>;

export const logs = defineKind({
  kind: "Log",
  shortName: "tlog",
  namespaced: true,
  description: "An append-only, hash-chained record, with proofs and signed checkpoints.",
  spec,
  status,
  rules: [
    {
      rule: "!has(self.spec) || !has(self.spec.source) || self.spec.source.log != self.metadata.name",
      message: "a Log cannot be its own source",
    },
  ],
  columns: [
    { name: "Entries", type: "integer", jsonPath: ".status.entries" },
    { name: "Bytes", type: "integer", jsonPath: ".status.bytes" },
    { name: "Source", type: "string", jsonPath: ".spec.source.log", priority: 1 },
    readyColumn,
    { name: "Reason", type: "string", jsonPath: '.status.conditions[?(@.type=="Ready")].reason' },
  ],
});
