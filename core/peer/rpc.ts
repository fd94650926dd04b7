// JSON-RPC 2.0, as callers, the gateway and peers speak it.
import { z } from "zod";
import { formatDuration } from "../lib/duration.ts";

export const MAX_MESSAGE_BYTES = 1024 * 1024;
export const MAX_BATCH = 100;
export const DEFAULT_TIMEOUT_MS = 30_000;

/** The specification's codes, and Tutti's in the range that it leaves to servers. */
export const RPC = {
  parseError: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internalError: -32603,
  /** The peer's handler threw. */
  failed: -32000,
  denied: -32001,
  offline: -32002,
  busy: -32003,
  timedOut: -32004,
  diedInCall: -32005,
  interceptorFailed: -32006,
  logFailed: -32007,
  tooLarge: -32008,
  recursion: -32009,
} as const;

/** What the gateway and a peer say to each other. The specification reserves the prefix. */
export const CONTROL = { assignment: "rpc.assignment", drain: "rpc.drain", ping: "rpc.ping" } as const;

/** Set by the SDK on a call made from within an intercept's callback. */
export const INTERCEPTING_HEADER = "x-tutti-intercepting";

export const rpcError = z.object({ code: z.int(), message: z.string(), data: z.unknown().optional() });
export type RpcErrorBody = z.infer<typeof rpcError>;

export type Outcome = { result: unknown; error?: undefined } | { error: RpcErrorBody; result?: undefined };

export const callerSchema = z.object({
  username: z.string().describe("As Kubernetes knows the caller."),
  peer: z.string().optional().describe("The Peer that the caller is, if any."),
});
export type RpcCaller = z.infer<typeof callerSchema>;

/** The member `tutti` of a request to a peer. */
export const callContext = z.object({
  caller: callerSchema,
  timeoutMs: z.number().optional(),
  /** Of the entry in `sourceLog` that is being replayed. */
  replayed: z.object({ log: z.string(), index: z.int() }).optional(),
  /** The method is an intercept's callback. */
  callback: z.boolean().optional(),
});
export type CallContext = z.infer<typeof callContext>;

export interface RpcRequest {
  /** Absent in a notification. */
  id?: unknown;
  method: string;
  params?: unknown;
}

export function failure(code: number, message: string): { error: RpcErrorBody } {
  return { error: { code, message } };
}

export function timedOut(name: string, timeoutMs: number): Outcome {
  return failure(
    RPC.timedOut,
    `${name} gave no answer in ${formatDuration(timeoutMs)}; the call may still run`,
  );
}

export function diedInCall(name: string): Outcome {
  return failure(RPC.diedInCall, `${name} went offline in mid-call; the call may have run`);
}

const VERDICTS: number[] = [
  RPC.offline,
  RPC.busy,
  RPC.timedOut,
  RPC.diedInCall,
  RPC.interceptorFailed,
  RPC.logFailed,
  RPC.recursion,
];

/** A method that lets the failure of a call of its own escape must not tell its caller that it never ran. */
export function ofMethod(outcome: Outcome): Outcome {
  const { error } = outcome;
  if (!error || !VERDICTS.includes(error.code)) return outcome;
  return { error: { code: RPC.failed, message: error.message, data: error } };
}

export function response(id: unknown, { result = null, error }: Outcome): string {
  return JSON.stringify(error ? { jsonrpc: "2.0", id, error } : { jsonrpc: "2.0", id, result });
}

/** The outcome in a response, whoever wrote it. */
export function outcomeOf(message: { result?: unknown; error?: unknown }): Outcome {
  if (message.error === undefined || message.error === null) return { result: message.result ?? null };
  const error = rpcError.safeParse(message.error).data;
  return error ? { error } : failure(RPC.internalError, "the peer's error is not a JSON-RPC error");
}

/** A request, or what to answer instead. */
export function readRequest(value: unknown): RpcRequest | { id: unknown; refusal: Outcome } {
  const invalid = (id: unknown, why: string): { id: unknown; refusal: Outcome } => ({
    id: id ?? null,
    refusal: failure(RPC.invalidRequest, `Invalid Request: ${why}`),
  });
  if (!isStructure(value) || Array.isArray(value)) return invalid(null, "it must be an object");
  const { jsonrpc, id, method, params } = value as Record<string, unknown>;
  if (isStructure(id) || typeof id === "boolean")
    return invalid(null, "id must be a string, a number or null");
  if (jsonrpc !== "2.0") return invalid(id, 'jsonrpc must be "2.0"');
  if (typeof method !== "string" || method.length > 256)
    return invalid(id, "method must be a string of at most 256 characters");
  if (params !== undefined && !isStructure(params))
    return invalid(id, "params must be an array or an object");
  return { id, method, params };
}

export function isStructure(value: unknown): value is object {
  return typeof value === "object" && value !== null && !rawJson.isRawJSON(value);
}

const rawJson = JSON as unknown as { rawJSON(text: string): object; isRawJSON(value: unknown): boolean };
const NUMBER_AT_RISK = /[:,[]\s*(-0|-?\d+[.eE]|-?\d{16})/;

export function mayLoseDigits(text: string): boolean {
  return NUMBER_AT_RISK.test(text);
}

/** Like `JSON.parse`, but a number that JavaScript would change, such as a 64-bit one, is written back as it came. */
export function parseExactly(text: string): unknown {
  if (!mayLoseDigits(text)) return JSON.parse(text);
  return JSON.parse(text, (_key, value: unknown, context?: { source?: string }) =>
    typeof value === "number" && context?.source && context.source !== String(value)
      ? rawJson.rawJSON(context.source)
      : value,
  );
}
