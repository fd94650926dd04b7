import { z } from "zod";
import { count, objectName, text, timestamp, withRules } from "../fields.ts";
import { type CommonStatus, defineKind, readyColumn } from "../kind.ts";
import { podSpec, podTemplate } from "./pod-template.ts";

/** The SHA-256 of a joined peer's credential. Removing it revokes the credential. */
export const CREDENTIAL_ANNOTATION = "tutti.dev/credential-sha256";
/** On what Tutti runs for a Peer: its name. */
export const PEER_LABEL = "tutti.dev/peer";

/** Also the name of a `roles.tutti.dev` in RBAC. */
export const roleName = text(63).regex(/^[A-Za-z0-9][-A-Za-z0-9_.]*$/);

const words = (description: string): z.ZodDefault<z.ZodArray<z.ZodString>> =>
  z.array(text(128).min(1)).max(64).default([]).describe(description);

const intercept = z.object({
  peer: objectName.describe("The Peer whose calls are intercepted. It must be `interceptable`."),
  match: text(256).min(1).default("*").describe("The methods. `*` stands for any text."),
  when: z
    .enum(["Before", "After", "Around"])
    .default("Before")
    .describe("`Before` may refuse a call, `After` sees its outcome, and `Around` may change both."),
  callback: text(128).min(1).describe("This peer's method that is called."),
  failurePolicy: z
    .enum(["Fail", "Ignore"])
    .default("Fail")
    .describe("What becomes of a call when a `Before` or `Around` callback does not answer."),
});
export type Intercept = z.infer<typeof intercept>;

const spec = z.object({
  role: roleName.optional().describe("What it does in the team. Whoever sets it must hold that role."),
  project: text(128).optional().describe("The project that it works on."),
  specialization: text(128).optional().describe("What it is best at."),
  capabilities: words("What it can do. Tasks ask for these."),
  expertise: words("What it knows."),
  models: words("The language models that it uses."),
  maxTasks: count(1, 256).default(3).describe("The calls that it is given at once. Others wait their turn."),
  serviceAccountName: objectName.optional().describe("Who may act as this peer. Default: the peer's name."),
  publicKey: text(44)
    .regex(/^([A-Za-z0-9+/]{43}=)?$/)
    .optional()
    .describe("Ed25519, in base64. It checks the peer's signatures."),
  ageRecipient: text(2048)
    .regex(/^(age1[a-z0-9]+)?$/)
    .optional()
    .describe("Records can be sealed to it."),
  wal: objectName.optional().describe("The Log that its calls and results go to. It needs `redact: false`."),
  sourceLog: objectName.optional().describe("The calls in this Log are dispatched to it, in order."),
  record: z
    .object({
      incoming: z.boolean().default(true).describe("Calls from others."),
      replayed: z.boolean().default(false).describe("Calls from `sourceLog`, unless that is `wal` itself."),
    })
    .prefault({ incoming: true, replayed: false })
    .describe("What goes to `wal`, besides the peer's own calls."),
  interceptable: z.boolean().default(false).describe("Whether other peers may intercept its calls."),
  intercepts: z.array(intercept).max(32).default([]).describe("Other peers' calls that it intercepts."),
  leases: z
    .array(objectName)
    .max(16)
    .meta({ "x-kubernetes-list-type": "set" })
    .optional()
    .describe("It is Online only while it holds all of these."),
  template: podTemplate(podSpec)
    .optional()
    .describe("Tutti runs this pod. Without it, the peer runs anywhere and connects."),
});
export type PeerSpec = z.infer<typeof spec>;

const systemInfo = z
  .looseObject({})
  .meta({ maxProperties: 64 })
  .describe("What a joined peer reports of its machine: CPU, memory, disks and GPUs.");

export const peers = defineKind({
  kind: "Peer",
  shortName: "tpeer",
  namespaced: true,
  description: "An agent, service or person that others can find and call.",
  spec: withRules(spec, {
    rule: "!has(self.wal) || !self.wal.startsWith('tutti-')",
    fieldPath: ".wal",
    message: "only Tutti appends to a Log named tutti-…; choose another",
  })
    .prefault({})
    .describe("Who the peer is, and how its calls are handled."),
  status: z.object({
    phase: z.enum(["Online", "Offline"]).optional().describe("Whether its connection or heartbeat lasts."),
    uuid: text(64).optional().describe("It can be called by this as by its name."),
    since: timestamp.optional().describe("When the phase began."),
    system: systemInfo.optional(),
  }),
  columns: [
    { name: "Phase", type: "string", jsonPath: ".status.phase" },
    { name: "Role", type: "string", jsonPath: ".spec.role" },
    { name: "Since", type: "date", jsonPath: ".status.since" },
    { name: "Capabilities", type: "string", jsonPath: ".spec.capabilities", priority: 1 },
    { name: "UUID", type: "string", jsonPath: ".status.uuid", priority: 1 },
    readyColumn,
  ],
  rules: [
    {
      rule: "size(self.metadata.name) <= 63",
      message: "metadata.name becomes a label of the peer's pod: use at most 63 characters",
    },
  ],
});

export type Peer = z.infer<typeof peers.schema>;
export type PeerStatus = Omit<Peer["status"], keyof CommonStatus>;
