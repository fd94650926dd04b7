// The bodies of the gateway's Log routes, shared with the SDK.
import { z } from "zod";
import { entrySchema, LIMITS } from "./entry.ts";

const index = z.int().min(0);

export const appendRequest = z.strictObject({
  entries: z
    .array(
      z.strictObject({
        type: z.string().describe(`What kind of entry it is: 1 to ${LIMITS.typeLength} characters.`),
        data: z.unknown().optional().describe("Any JSON, up to 256 KiB and 64 levels."),
        id: z.string().optional().describe("An id that is repeated within 10 minutes is stored once."),
      }),
    )
    .describe("Stored together or not at all: up to 1,000, and 8 MiB."),
  fence: z
    .strictObject({ lease: z.string(), token: z.string() })
    .optional()
    .describe("Refuses the append if the Log has seen a higher token of this Lease."),
});

export const appendReply = z.object({ entries: z.array(z.object({ index, hash: z.string() })) });

export const pageReply = z.object({
  entries: z.array(entrySchema.strip()),
  total: index.describe("How many entries were ever appended, of any type."),
  next: index.describe("The `start` of the next page."),
  firstIndex: index.describe("The oldest entry that retention has kept."),
  tampered: z.string().optional().describe("What Tutti has found wrong with the stored entries."),
});
export type EntryPage = z.infer<typeof pageReply>;

export const topicPosition = z.object({ log: z.string(), start: index });

export const proofReply = z.object({ hashes: z.array(z.base64()) });

export const nextRequest = z
  .strictObject({
    limit: z
      .int()
      .min(1)
      .max(LIMITS.batchEntries)
      .optional()
      .describe("The most entries to take. Default 1."),
    wait: z.string().optional().describe("How long to wait for one, such as `30s`; at most `5m`."),
    start: index.optional().describe("For a new group: its first entry. Default 0."),
    ackWait: z
      .string()
      .optional()
      .describe("For a new group: when an entry is given out again. Default `30s`."),
    maxPending: z
      .int()
      .min(1)
      .max(10_000)
      .optional()
      .describe("For a new group: entries out at once. Default 1,000; 1 keeps them in order."),
  })
  .prefault({});
export type NextRequest = z.infer<typeof nextRequest>;

const delivery = z.object({
  entry: entrySchema.strip(),
  receipt: z.string(),
  attempt: z.int().describe("1 the first time."),
});
export type Delivery = z.infer<typeof delivery>;

export const nextReply = z.object({
  deliveries: z.array(delivery),
  ackWaitSeconds: z.number().describe("The group's `ackWait`."),
});
export type Deliveries = z.infer<typeof nextReply>;

const verdict = z.enum(["done", "retry", "working"]);
export type Verdict = z.infer<typeof verdict>;

export const ackRequest = z.strictObject({
  receipts: z.array(z.string().max(1024)).min(1).max(LIMITS.batchEntries),
  verdict: verdict
    .default("done")
    .describe("`retry` gives the entries back now; `working` restarts their `ackWait`."),
});
