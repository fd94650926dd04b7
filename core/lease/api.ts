// What the gateway and the SDK say to each other about Leases.
import { z } from "zod";
import { HOLDER_LIMIT } from "../../crds/schemas/lease.ts";
import { formatDuration, parseDuration } from "../lib/duration.ts";
import { messageOf } from "../lib/errors.ts";
import { MAX_WAIT_MS } from "./limits.ts";

/** In RBAC, `create` on it lets one hold a Lease, and `delete` lets one act on the grants of others. */
export const HOLDERS = "leases/holders";

const token = z
  .string("must be the grant's token, as a string")
  .regex(/^\d{1,20}$/, "must be the grant's token, a decimal number")
  .describe("The fencing token. A later grant of the same Lease has a larger one.");

const wait = z
  .string()
  .max(32)
  .superRefine((text, context) => {
    try {
      if (parseDuration(text) > MAX_WAIT_MS)
        context.addIssue(`must be at most ${formatDuration(MAX_WAIT_MS)}`);
    } catch (error) {
      context.addIssue(messageOf(error));
    }
  });

export const acquireRequest = z.strictObject({
  holder: z
    .string()
    .min(1)
    .max(HOLDER_LIMIT)
    .refine((text) => !/[\p{Cc}\p{Cs}]/u.test(text), "must be printable text")
    .describe("A name for people to see. At a barrier, each party needs its own."),
  wait: wait.optional().describe("How long to stand in line, such as `30s`. By default, not at all."),
});

export const grantRequest = z.strictObject({ token });

export const renewReply = z.object({
  token,
  ttlSeconds: z.number().describe("The grant lasts at least this long."),
});

export const acquireReply = renewReply.extend({
  waitedSeconds: z.number().describe("The TTL began no sooner than this long after the request was sent."),
});

export const releaseReply = z.object({ released: z.literal(true) });
