// What is said in a session: as the gateway takes it, as the Log keeps it, and as it is read back.
import { z } from "zod";
import { sessionStatus } from "../../crds/schemas/session.ts";

export const MESSAGE_TYPES = [
  "proposal",
  "question",
  "concern",
  "agreement",
  "rejection",
  "escalation",
] as const;
export type MessageType = (typeof MESSAGE_TYPES)[number];

export const CONTENT_LIMIT = 16_384;
const content = z.string().max(CONTENT_LIMIT).default("");

/** In place of a proposal's index, while the vote is on the topic itself. */
export const NO_PROPOSAL = -1;
const proposal = z.int().min(NO_PROPOSAL);

export function isVote(type: string): boolean {
  return type === "agreement" || type === "rejection";
}

export const messageRequest = z
  .strictObject({
    type: z.enum(MESSAGE_TYPES),
    content,
    proposal: proposal
      .optional()
      .describe("For a vote: `session.proposal` as you read it. The vote is refused if that has changed."),
  })
  .refine((said) => said.proposal === undefined || isVote(said.type), {
    path: ["proposal"],
    message: "only a vote names a proposal",
  })
  .refine(
    ({ type, content: words }) => words.trim() !== "" || !["proposal", "question", "concern"].includes(type),
    {
      path: ["content"],
      message: "only a vote or an escalation may be empty",
    },
  );

export const settleRequest = z.strictObject({ outcome: z.enum(["Approved", "Rejected"]), content });

export const SESSION_FORMAT = 1;

/** The `data` of an entry in the Log of sessions. Who said it is the entry's `author`. */
export const storedMessage = z.object({
  format: z.literal(SESSION_FORMAT, "was written by a newer Tutti: upgrade to read it"),
  session: z.string(),
  /** A hash of the terms that it was said under. */
  terms: z.string(),
  /** Besides messages: taking and leaving a role's seat, the clock running out, and an administrator's ruling. */
  type: z.enum([...MESSAGE_TYPES, "claim", "leave", "timeout", "settlement"]),
  content: z.string(),
  /** The participants, by index, that the author could stand for at the time. */
  seats: z.array(z.int()),
  outcome: settleRequest.shape.outcome.optional(),
  proposal: proposal.optional().describe("The only proposal that this vote counts for."),
});
export type StoredMessage = z.infer<typeof storedMessage>;

const message = storedMessage.pick({ type: true, content: true, outcome: true, proposal: true }).extend({
  index: z.int().describe("Its index in the Log tutti-sessions."),
  timestamp: z.string(),
  author: z.string(),
});
export type Message = z.infer<typeof message>;

const summary = sessionStatus.pick({ phase: true, outcome: true, message: true, votes: true }).extend({
  seats: z.array(z.object({ role: z.string(), count: z.int(), holders: z.array(z.string()) })),
  proposal: proposal.describe("The index of the proposal that the votes are on, or -1 before the first."),
});
export type SessionSummary = z.infer<typeof summary>;

export const transcript = z.object({
  messages: z.array(message),
  next: z.int().optional().describe("Pass it as `start` to read on. Absent at the end."),
  session: summary,
  you: z.object({
    maySpeak: z.boolean(),
    maySettle: z.boolean(),
    vote: z.enum(["Agree", "Reject"]).optional(),
  }),
});
export type Transcript = z.infer<typeof transcript>;

export const receipt = z.object({ index: z.int(), hash: z.string(), session: summary });
export type Receipt = z.infer<typeof receipt>;
