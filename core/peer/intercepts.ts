// Runs other peers' hooks before, around and after a call.
import { z } from "zod";
import type { Intercept, Peer } from "../../crds/schemas/peer.ts";
import { globMatches } from "../lib/glob.ts";
import { usernameOf } from "./identity.ts";
import {
  callerSchema,
  failure,
  isStructure,
  type Outcome,
  outcomeOf,
  RPC,
  type RpcCaller,
  rpcError,
} from "./rpc.ts";

/** The params of a callback. `Around` is called twice with one `id`: first without an outcome, then with it. */
export const interceptedCall = z.object({
  id: z.string(),
  when: z.enum(["Before", "After", "Around"]),
  peer: z.string(),
  method: z.string(),
  params: z.unknown().optional(),
  caller: callerSchema,
  outcome: z.object({ result: z.unknown().optional(), error: rpcError.optional() }).optional(),
});
export type InterceptedCall = z.infer<typeof interceptedCall>;

/** The first answer of an `Around` callback. */
const verdict = z.union([
  z.object({
    proceed: z.literal(true),
    params: z
      .unknown()
      .refine((value) => value === undefined || isStructure(value))
      .optional(),
  }),
  z.object({ proceed: z.literal(false), result: z.unknown().optional() }),
]);

export interface Hook extends Intercept {
  interceptor: Peer;
}

export interface Subject {
  id: string;
  peer: string;
  method: string;
  params?: unknown;
  caller: RpcCaller;
}

export interface HookRunner {
  callBack(hook: Hook, call: InterceptedCall): Promise<Outcome>;
  dispatch(params: unknown): Promise<Outcome>;
}

/** In order of the interceptors' names. An interceptor's own calls to its target meet none. */
export function hooksFor(
  target: Peer,
  interceptors: Peer[],
  { method, caller }: Pick<Subject, "method" | "caller">,
): Hook[] {
  if (!target.spec.interceptable) return [];
  const others = interceptors.filter(({ metadata }) => metadata.name !== target.metadata.name);
  const byInterceptor = (peer: Peer): boolean =>
    caller.peer === peer.metadata.name && caller.username === usernameOf(peer);
  if (others.some(byInterceptor)) return [];
  return others
    .toSorted((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1))
    .flatMap((interceptor) => interceptor.spec.intercepts.map((intercept) => ({ ...intercept, interceptor })))
    .filter(({ peer, match }) => peer === target.metadata.name && globMatches(match, method));
}

/** Runs a call inside its hooks, the first of them outermost. */
export async function intercept(
  [hook, ...inner]: Hook[],
  subject: Subject,
  runner: HookRunner,
): Promise<Outcome> {
  if (!hook) return runner.dispatch(subject.params);
  const call = { ...subject, id: `${subject.id}.${inner.length}`, when: hook.when };
  const proceed = (params: unknown): Promise<Outcome> => intercept(inner, { ...subject, params }, runner);
  if (hook.when === "Around") return around(hook, call, proceed, runner);
  if (hook.when === "After") {
    const outcome = await proceed(subject.params);
    await runner.callBack(hook, { ...call, outcome });
    return outcome;
  }
  const answer = await runner.callBack(hook, call);
  if (isSilence(answer))
    return hook.failurePolicy === "Ignore" ? proceed(subject.params) : unanswered(hook, answer, "was not");
  if (!answer.error) return proceed(subject.params);
  return failure(RPC.denied, `${hook.interceptor.metadata.name} refused the call: ${answer.error.message}`);
}

async function around(
  hook: Hook,
  call: InterceptedCall,
  proceed: (params: unknown) => Promise<Outcome>,
  { callBack }: HookRunner,
): Promise<Outcome> {
  const ignoring = hook.failurePolicy === "Ignore";
  const first = await callBack(hook, call);
  if (first.error && !isSilence(first)) return first;
  const decided = verdict.safeParse(first.result).data;
  if (!decided) return ignoring ? proceed(call.params) : unanswered(hook, first, "was not");
  if (!decided.proceed) return outcomeOf(decided);
  const params = decided.params ?? call.params;
  const outcome = await proceed(params);
  const second = await callBack(hook, { ...call, params, outcome });
  if (!isSilence(second)) return second;
  // A callback passes on what `proceed` threw, and has no time left once the call has timed out.
  return ignoring || isSilence(outcome) ? outcome : unanswered(hook, second, "may have been");
}

const SILENCES: number[] = [RPC.offline, RPC.busy, RPC.timedOut, RPC.diedInCall, RPC.methodNotFound];

function isSilence({ error }: Outcome): boolean {
  return error !== undefined && SILENCES.includes(error.code);
}

function unanswered({ interceptor }: Hook, { error }: Outcome, fate: string): Outcome {
  const why = error?.message ?? "its answer has no `proceed`";
  return failure(
    RPC.interceptorFailed,
    `the interceptor ${interceptor.metadata.name} failed, and the call ${fate} run: ${why}`,
  );
}
