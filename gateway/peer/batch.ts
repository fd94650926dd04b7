import {
  failure,
  MAX_BATCH,
  type Outcome,
  RPC,
  type RpcRequest,
  readRequest,
  response,
} from "../../core/peer/rpc.ts";
import { GatewayError } from "../http/errors.ts";
import { parseMessage } from "./rpc-socket.ts";

const MAX_REPLY_BYTES = 8 * 2 ** 20;

/** Answers a JSON-RPC request or batch. Undefined when there is nothing to say, as after notifications. */
export async function answerRpc(
  body: Buffer,
  call: (request: RpcRequest, bytes: number) => Promise<Outcome>,
): Promise<string | undefined> {
  let message: unknown;
  try {
    message = parseMessage(body);
  } catch (error) {
    if (!(error instanceof GatewayError)) throw error;
    return response(null, failure(RPC.parseError, `Parse error: ${error.message}`));
  }
  const members: unknown[] = Array.isArray(message) ? message : [message];
  if (members.length === 0 || members.length > MAX_BATCH) {
    return response(
      null,
      failure(RPC.invalidRequest, `Invalid Request: a batch holds 1 to ${MAX_BATCH} requests`),
    );
  }
  const bytes = Math.ceil(body.length / members.length);
  let room = MAX_REPLY_BYTES;
  const answer = async (member: unknown): Promise<string | undefined> => {
    const request = readRequest(member);
    if ("refusal" in request) return response(request.id, request.refusal);
    const outcome = request.method.startsWith("rpc.")
      ? failure(RPC.methodNotFound, "Method not found: names that start with rpc. are reserved")
      : await call(request, bytes);
    if (request.id === undefined) return undefined;
    const text = response(request.id, outcome);
    room -= Buffer.byteLength(text);
    return room >= 0
      ? text
      : response(
          request.id,
          failure(RPC.tooLarge, "the call ran, but a batch's results are limited to 8 MiB"),
        );
  };
  if (!Array.isArray(message)) return answer(message);
  const answers = (await Promise.all(members.map(answer))).filter((text) => text !== undefined);
  return answers.length > 0 ? `[${answers.join(",")}]` : undefined;
}
