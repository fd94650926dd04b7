// Beats and status claims, as they go over the wire.
import { z } from "zod";
import type { Signed } from "../decision/signature.ts";
import { canonicalJson } from "../log/entry.ts";

/** A hybrid logical clock: milliseconds and a counter, in hex, so that readings sort as text. */
const hlc = z.string().regex(/^[0-9a-f]{12}:[0-9a-f]{4}$/, "must be a reading such as 019b3e4a5c00:0000");

export const beatSchema = z.object({
  beat_index: z.int().min(0).describe("Never goes back, but can skip ahead when the leader changes."),
  downbeat: z.boolean().describe("Whether it is the first of its bar."),
  window_id: z.string().describe("The same for each beat of a bar."),
  deadline_at: z.string().describe("When the next beat is due."),
  phase: z.enum(["plan", "execute", "review", "degraded"]),
  hlc,
});
export type Beat = z.infer<typeof beatSchema>;

const line = (maxLength: number): z.ZodString =>
  z
    .string()
    .max(maxLength)
    .refine((text) => text.isWellFormed(), "must be Unicode text");

export const statusClaim = z.strictObject({
  agent_id: line(253).min(1).describe("The caller's Peer."),
  task_id: line(253).optional(),
  state: z.enum(["executing", "planning", "waiting", "review", "done", "failed"]),
  beats_left: z.int().min(0).optional(),
  progress: z.number().min(0).max(1).optional(),
  notes: line(1024).optional(),
  wait_for: z.array(line(253)).max(32).optional(),
  hlc,
  signature: z.base64().max(88).optional().describe("Ed25519. A Peer that has a `publicKey` must give it."),
});
export type StatusClaim = z.infer<typeof statusClaim>;

/** A signature covers `<namespace>/<agent_id>\nstatus:` and the RFC 8785 form of the other fields. */
export function signedPartOf(namespace: string, { signature: _, ...claim }: StatusClaim): Signed {
  return { namespace, name: claim.agent_id, id: `status:${canonicalJson(claim)}` };
}
