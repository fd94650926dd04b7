// The bodies of the gateway's task routes, shared with the SDK.
import { z } from "zod";
import { objectName } from "../../crds/fields.ts";
import { canonicalJson } from "../log/entry.ts";

const MAX_PAYLOAD_BYTES = 16 * 1024;

const words = (maxLength: number): z.ZodString =>
  z
    .string()
    .max(maxLength)
    .refine((text) => text.isWellFormed(), "must be Unicode text");

/** It goes into the audit log, so it must be fit for an entry. */
const payload = z.unknown().refine((value) => {
  try {
    return new TextEncoder().encode(canonicalJson(value)).length <= MAX_PAYLOAD_BYTES;
  } catch {
    return false;
  }
}, "must be JSON of at most 16 KiB");

export const announcement = z.strictObject({
  id: objectName
    .optional()
    .describe("Announcing the same task under it again changes nothing. Default: random."),
  title: words(256).min(1),
  description: words(4096).default(""),
  repository: words(253)
    .default("")
    .describe("Tasks in different repositories are checked for dependencies."),
  capabilities: z.array(words(128)).max(32).default([]).describe("A peer needs all of them to claim it."),
  data: payload.optional(),
});
export type Announcement = z.input<typeof announcement>;

export const taskState = z.enum(["open", "claimed", "completed", "failed"]);

export const taskSchema = z.object({
  id: z.string(),
  title: z.string(),
  description: z.string(),
  repository: z.string(),
  capabilities: z.array(z.string()),
  data: z.unknown().optional(),
  announcedBy: z.string(),
  announcedAt: z.string(),
  updatedAt: z.string(),
  state: taskState,
  attempt: z.int().describe("How often it has been claimed."),
  peer: z.string().optional().describe("Who has it, or who ended it."),
  progress: z.number().optional(),
  message: z
    .string()
    .optional()
    .describe("The last note of progress, or why it failed or was offered again."),
  result: z.unknown().optional(),
});
export type Task = z.infer<typeof taskSchema>;

export const taskList = z.object({ tasks: z.array(taskSchema) });

const requestId = words(64).optional().describe("Repeating a claim with the same one gives the same task.");
export const claimRequest = z.strictObject({ requestId }).prefault({});
export const nextClaimRequest = z
  .strictObject({ requestId, wait: z.string().optional().describe("Such as `30s`; at most `5m`.") })
  .prefault({});

const attempt = z.int().optional().describe("Refuses the call if the task has been claimed again since.");
const message = words(1024);
export const progressRequest = z.strictObject({
  attempt,
  progress: z.number().min(0).max(1).optional(),
  message: message.optional(),
});
export const completeRequest = z.strictObject({ attempt, result: payload.optional() }).prefault({});
export const failRequest = z.strictObject({
  attempt,
  message,
  retry: z.boolean().optional().describe("Offers the task again, instead of ending it."),
});
