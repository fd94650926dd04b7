import { messageOf } from "../../../core/lib/errors.ts";
import { failure, type Outcome, RPC } from "../../../core/peer/rpc.ts";

/** A JSON-RPC error: the callee's own, or one of the gateway's in `RPC`. A handler throws it to choose the code. */
export class RpcError extends Error {
  override readonly name = "RpcError";
  readonly code: number;
  readonly data: unknown;

  constructor(code: number, message: string, data?: unknown) {
    super(message);
    this.code = code;
    this.data = data;
  }
}

export function unwrap({ result, error }: Outcome): unknown {
  if (error) throw new RpcError(error.code, error.message, error.data);
  return result;
}

export async function attempt(work: () => unknown): Promise<Outcome> {
  try {
    return { result: await work() };
  } catch (error) {
    if (!(error instanceof RpcError)) return failure(RPC.failed, messageOf(error));
    return { error: { code: error.code, message: error.message, data: error.data } };
  }
}
