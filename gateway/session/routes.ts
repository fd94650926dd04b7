import { z } from "zod";
import { messageRequest, receipt, settleRequest, transcript } from "../../core/session/messages.ts";
import { defineRoute, type Route } from "../http/route.ts";
import type { Sessions } from "./sessions.ts";

const SESSION = "/v1/namespaces/:namespace/sessions/:name";
const SPEAK = { verb: "create", resource: "coordinationsessions/messages" } as const;

export const routes: Route<Sessions>[] = [
  defineRoute({
    id: "readSession",
    method: "GET",
    path: `${SESSION}/messages`,
    summary: "Read a session's messages, and where its vote stands",
    access: { verb: "get", resource: "coordinationsessions/messages" },
    query: z.object({ start: z.coerce.number().int().min(0).default(0).describe("The first index.") }),
    reply: transcript,
    handle: (call, sessions: Sessions) => sessions.read(call, call.query.start),
  }),
  defineRoute({
    id: "speak",
    method: "POST",
    path: `${SESSION}/messages`,
    summary: "Speak or vote, as a participant",
    access: SPEAK,
    body: messageRequest,
    reply: receipt,
    handle: (call, sessions: Sessions) => sessions.speak(call, call.body),
  }),
  defineRoute({
    id: "claimSeat",
    method: "POST",
    path: `${SESSION}/claim`,
    summary: "Take a role's seat, if one is free",
    access: SPEAK,
    body: z.strictObject({
      role: z.string().min(1).max(253).optional().describe("Default: any that you hold."),
    }),
    reply: receipt,
    handle: (call, sessions: Sessions) => sessions.speak(call, { type: "claim" }, call.body.role),
  }),
  defineRoute({
    id: "leaveSeat",
    method: "POST",
    path: `${SESSION}/leave`,
    summary: "Give up your seat and your vote",
    access: SPEAK,
    reply: receipt,
    handle: (call, sessions: Sessions) => sessions.speak(call, { type: "leave" }),
  }),
  defineRoute({
    id: "settleSession",
    method: "POST",
    path: `${SESSION}/settle`,
    summary: "Decide an escalated session",
    access: { verb: "approve", resource: "coordinationsessions" },
    body: settleRequest,
    reply: receipt,
    handle: (call, sessions: Sessions) => sessions.settle(call, call.body),
  }),
];
