import { AsyncLocalStorage } from "node:async_hooks";
import { type InterceptedCall, interceptedCall } from "../../../core/peer/intercepts.ts";
import { type CallContext, type Outcome, outcomeOf, RPC, type RpcCaller } from "../../../core/peer/rpc.ts";
import { deferred } from "./deferred.ts";
import { attempt, RpcError, unwrap } from "./errors.ts";

export interface Call {
  caller: RpcCaller;
  /** It comes from `sourceLog`: change state, but do not repeat effects on the world. */
  replayed: boolean;
  /** Aborts when the caller has stopped waiting. */
  readonly signal: AbortSignal;
}

/** Annotate `params` with the type that you expect. It is not checked. */
export type Method = { bivariant(params: unknown, call: Call): unknown }["bivariant"];

/** `Before` throws to refuse a call. `Around` runs it with `proceed`, if at all, and returns its result. */
export type Callback = (call: InterceptedCall, proceed: (params?: unknown) => Promise<unknown>) => unknown;

const serving = new AsyncLocalStorage<{ context?: CallContext }>();

/** The request that the running code serves, if any. A timer that outlives its method serves none. */
export function currentCall(): CallContext | undefined {
  return serving.getStore()?.context;
}

/** Longer than the gateway lets any call take. */
const ABANDONED_MS = 61 * 60_000;

/** A peer's methods and callbacks. Callers cannot reach a callback, nor anything inherited. */
export class Handlers {
  readonly methods = new Map<string, Method>();
  readonly callbacks = new Map<string, Callback>();
  /** `Around` callbacks that wait in `proceed`, by the call's id. */
  readonly #proceeding = new Map<string, (outcome: Outcome) => Promise<unknown>>();

  async handle(method: string, params: unknown, context: CallContext): Promise<Outcome> {
    const scope: { context?: CallContext } = { context };
    // An `Around` callback runs on after its first answer.
    if (context.callback) return serving.run(scope, attempt, () => this.#callBack(method, params));
    const outcome = await serving.run(scope, attempt, () => this.#call(method, params, context));
    scope.context = undefined;
    return outcome;
  }

  /** No outcome will come for what was proceeding. */
  disconnected(): void {
    const error = { code: RPC.diedInCall, message: "the interceptor's connection ended" };
    for (const resume of this.#proceeding.values()) resume({ error }).catch(() => {});
  }

  #call(name: string, params: unknown, { caller, replayed, timeoutMs }: CallContext): unknown {
    const deadline = performance.now() + (timeoutMs ?? 0);
    let signal: AbortSignal | undefined;
    return found(this.methods, name)(params, {
      caller,
      replayed: replayed !== undefined,
      get signal(): AbortSignal {
        signal ??=
          timeoutMs === undefined
            ? new AbortController().signal
            : AbortSignal.timeout(Math.max(0, Math.ceil(deadline - performance.now())));
        return signal;
      },
    });
  }

  async #callBack(name: string, params: unknown): Promise<unknown> {
    const callback = found(this.callbacks, name);
    const call = interceptedCall.parse(params);
    if (call.when !== "Around") {
      await callback(call, () => Promise.reject(new Error("only an Around callback can proceed")));
      return null;
    }
    if (!call.outcome) return this.#enter(callback, call);
    const resume = this.#proceeding.get(call.id);
    if (!resume)
      throw new RpcError(RPC.diedInCall, "the interceptor has restarted since it let the call proceed");
    return resume(outcomeOf(call.outcome));
  }

  /** Resolves when the callback proceeds or returns, whichever is first. */
  #enter(callback: Callback, call: InterceptedCall): Promise<unknown> {
    const verdict = deferred<unknown>();
    const outcome = deferred<Outcome>();
    let proceeded = false;
    const proceed = (params?: unknown): Promise<unknown> => {
      if (proceeded) return Promise.reject(new Error("a callback can proceed only once"));
      proceeded = true;
      const resume = (arrived: Outcome): Promise<unknown> => {
        clearTimeout(abandon);
        this.#proceeding.delete(call.id);
        outcome.resolve(arrived);
        return returned;
      };
      const error = { code: RPC.timedOut, message: "no outcome came" };
      const abandon = setTimeout(() => resume({ error }).catch(() => {}), ABANDONED_MS).unref();
      this.#proceeding.set(call.id, resume);
      verdict.resolve({ proceed: true, params });
      return outcome.promise.then(unwrap);
    };
    const returned = Promise.resolve().then(() => callback(call, proceed));
    returned.then((result) => verdict.resolve({ proceed: false, result }), verdict.reject);
    return verdict.promise;
  }
}

function found<T>(handlers: Map<string, T>, name: string): T {
  const handler = handlers.get(name);
  if (!handler) throw new RpcError(RPC.methodNotFound, `Method not found: ${name}`);
  return handler;
}
