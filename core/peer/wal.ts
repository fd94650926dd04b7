// How calls and results are written in a Log.
import { z } from "zod";
import type { Entry } from "../log/entry.ts";
import { isStructure, mayLoseDigits, parseExactly, type RpcCaller } from "./rpc.ts";

/** `nestedCall` is one that a peer made to itself while it served another; replaying that other repeats it. */
export const WAL_TYPES = { call: "call", nestedCall: "nested_call", result: "result" } as const;

const callData = z.object({
  method: z.string(),
  params: z.unknown().optional(),
  /** `params` as they came, where a Log's canonical JSON would change a number. */
  paramsJson: z.string().optional(),
  peer: z.string().optional(),
  callerPeer: z.string().optional(),
  /** The process that was given the call. */
  instance: z.string().optional(),
  /** The peers from whose Logs it was replayed. */
  via: z.array(z.string()).optional(),
});
export type CallData = z.infer<typeof callData>;

export interface LoggedCall {
  method: string;
  params?: unknown;
  caller: RpcCaller;
  via?: string[] | undefined;
}

export interface Reader {
  peer: string;
  instance: string;
  /** Who acts as a Peer of the namespace, if it still exists. */
  usernameOf(peer: string): string | undefined;
}

export function dataOfCall(
  { method, params, caller, via }: LoggedCall,
  to: { peer: string; instance: string },
): CallData {
  const text = JSON.stringify(params) ?? "";
  const plain = mayLoseDigits(text) ? plainJson(params) : params;
  const paramsJson = plain === params || JSON.stringify(plain) === text ? undefined : text;
  return JSON.parse(
    JSON.stringify({ ...to, method, params: plain, paramsJson, callerPeer: caller.peer, via }),
  );
}

/** With every number as JavaScript holds it. */
export function plainJson(value: unknown): unknown {
  return JSON.parse(JSON.stringify(JSON.parse(JSON.stringify(value))));
}

/** The call to dispatch for an entry, unless it is none, or this peer has had it. The caller is the entry's author. */
export function callToReplay(entry: Entry, self: Reader): LoggedCall | undefined {
  const data = entry.type === WAL_TYPES.call ? callData.safeParse(entry.data).data : undefined;
  if (!data || data.method.startsWith("rpc.") || data.via?.includes(self.peer)) return undefined;
  if (data.peer === self.peer && data.instance === self.instance) return undefined;
  const params = exactParams(data);
  if (params !== undefined && !isStructure(params)) return undefined;
  const via = [...(data.via ?? []), ...(data.peer ? [data.peer] : [])];
  // Only `author` is vouched for: whoever may append could write any Peer's name.
  const { author: username } = entry;
  const peer = data.callerPeer && (self.usernameOf(data.callerPeer) ?? username) === username;
  return { method: data.method, params, caller: { username, peer: peer ? data.callerPeer : undefined }, via };
}

function exactParams({ params, paramsJson }: CallData): unknown {
  try {
    return paramsJson === undefined ? params : parseExactly(paramsJson);
  } catch {
    return params;
  }
}

const resultData = z.object({
  call: z.int(),
  result: z.unknown().optional(),
  error: z.unknown().optional(),
  omitted: z.string().optional(),
});

/** One line for people, or nothing for an entry that is neither a call nor a result. */
export function describeEntry({ index, timestamp, author, type, data }: Entry): string | undefined {
  const result = type === WAL_TYPES.result ? resultData.safeParse(data).data : undefined;
  if (result) {
    const text =
      result.omitted ??
      (result.error ? `error ${JSON.stringify(result.error)}` : JSON.stringify(result.result));
    return `${timestamp} #${result.call} <- ${text}`;
  }
  const call =
    type === WAL_TYPES.call || type === WAL_TYPES.nestedCall ? callData.safeParse(data).data : undefined;
  if (!call) return undefined;
  return `${timestamp} #${index} -> ${call.method} ${call.paramsJson ?? JSON.stringify(call.params ?? [])} from ${call.callerPeer ?? author}`;
}
