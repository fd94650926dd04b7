import { z } from "zod";
import { count, duration, MESSAGE_LIMIT, objectName, text, timestamp, withRules } from "../fields.ts";
import { type CommonStatus, defineKind, readyColumn } from "../kind.ts";

export const HOLDER_LIMIT = 253;
/** `status.held` counts them all. */
export const LISTED_HOLDERS = 100;

const claim = z.object({
  holder: text(HOLDER_LIMIT).min(1).describe("The name under which the Lease is held."),
});

const spec = z.object({
  mode: z
    .enum(["Lock", "Barrier"])
    .default("Lock")
    .describe("A `Lock` admits `capacity` at a time. At a `Barrier`, all pass once `capacity` have arrived."),
  capacity: count(1, 10_000)
    .default(1)
    .describe(
      "More than 1 makes a semaphore. Lowering it evicts no one. With `license`, the number to ask for.",
    ),
  ttl: withRules(duration("2s"), {
    rule: "!self.matches('^([0-9]{1,6}([.][0-9]+)?(ms|s|m|h))+$') || duration(self) <= duration('24h')",
    message: "must be at most 24h; to hold a Lease for longer, renew it or use a claim",
  })
    .default("15s")
    .describe("How long a grant lasts unless it is renewed. A change applies to later grants."),
  claims: z
    .array(claim)
    .max(100)
    .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["holder"] })
    .optional()
    .describe("Each waits its turn, and then holds the Lease for as long as it is listed."),
  license: z
    .object({ authority: objectName.describe("One of the authorities that the chart names.") })
    .optional()
    .describe(
      "Takes the capacity from what a licence authority grants. It speaks the protocol of CHORUS's KACHING.",
    ),
});

const holder = z.object({
  holder: text(300).describe("Who holds it. A job is `gpujob/<name>`."),
  token: text(20).describe("The grant's fencing token, a decimal number that only ever grows."),
  since: timestamp.describe("When it was granted."),
});

const license = z.object({
  authority: text(253).describe("The authority that was asked."),
  state: z
    .enum(["Pending", "Valid", "Grace", "Unreachable", "Refused"])
    .describe("The Lease grants and renews only while `Valid` or in `Grace`."),
  capacity: z.int().describe("What the authority granted."),
  expiresAt: timestamp.optional().describe("When that grant ends."),
  message: text(MESSAGE_LIMIT).optional().describe("What went wrong in the last call."),
});

export const leases = defineKind({
  kind: "Lease",
  shortName: "tlease",
  namespaced: true,
  description:
    "A mutex, semaphore or barrier. Waiters are served in order, and each grant has a fencing token.",
  spec: withRules(
    spec,
    {
      rule: "self.mode == oldSelf.mode",
      fieldPath: ".mode",
      message: "cannot change; make a Lease with a new name",
    },
    {
      rule: "self.mode == 'Lock' || ((!has(self.claims) || size(self.claims) == 0) && !has(self.license))",
      message: "a Barrier is passed, not held, so it takes neither claims nor a license",
    },
    {
      rule: "self.mode == 'Lock' || self.capacity <= 1000",
      fieldPath: ".capacity",
      message: "a Barrier is for at most 1000",
    },
  )
    .prefault({ mode: "Lock", capacity: 1, ttl: "15s" })
    .describe("What the Lease allows."),
  status: z.object({
    holders: z.array(holder).max(LISTED_HOLDERS).optional().describe("The oldest hundred grants."),
    held: z.int().optional().describe("The number of grants."),
    available: z.int().optional().describe("Free places; for a Barrier, the arrivals that it still lacks."),
    waiting: z.int().optional().describe("The number in line."),
    license: license.optional().describe("What the licence authority last said."),
  }),
  columns: [
    { name: "Mode", type: "string", jsonPath: ".spec.mode" },
    { name: "Held", type: "integer", jsonPath: ".status.held" },
    { name: "Available", type: "integer", jsonPath: ".status.available" },
    { name: "Waiting", type: "integer", jsonPath: ".status.waiting" },
    { name: "Holder", type: "string", jsonPath: ".status.holders[0].holder" },
    { name: "License", type: "string", jsonPath: ".status.license.state", priority: 1 },
    readyColumn,
  ],
});

export type Lease = z.infer<typeof leases.schema>;
export type LeaseStatus = Omit<Lease["status"], keyof CommonStatus>;
export type LicenseStatus = z.infer<typeof license>;
