import { messageOf } from "../../core/lib/errors.ts";
import type { NewEntry } from "../../core/log/entry.ts";
import { isLogError } from "../../core/log/errors.ts";
import { usernameOf } from "../../core/peer/identity.ts";
import { diedInCall, failure, type Outcome, RPC } from "../../core/peer/rpc.ts";
import { dataOfCall, type LoggedCall, plainJson, WAL_TYPES } from "../../core/peer/wal.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import type { Logs } from "../../services/log/logs.ts";

/** One connection's write-ahead log. */
export class WriteAheadLog {
  readonly #logs: Logs;
  readonly #instance: string;
  #last: Promise<unknown> = Promise.resolve();

  constructor(logs: Logs, instance: string) {
    this.#logs = logs;
    this.#instance = instance;
  }

  /** Makes a call durable, dispatches it, and logs what came of it. Calls are dispatched in the Log's order. */
  async record(
    peer: Peer,
    call: LoggedCall & { nested?: boolean },
    dispatch: () => Promise<Outcome>,
  ): Promise<Outcome> {
    const type = call.nested ? WAL_TYPES.nestedCall : WAL_TYPES.call;
    const data = dataOfCall(call, { peer: peer.metadata.name, instance: this.#instance });
    const started = this.#last.then(async () => {
      const index = await this.#append(peer, call.caller.username, { type, data });
      return { index, answered: dispatch() };
    });
    this.#last = started.catch(() => {});
    try {
      const { index, answered } = await started;
      const answer = await answered;
      // It was too late for this process, but a replay will run it.
      const outcome = answer.error?.code === RPC.offline ? diedInCall(peer.metadata.name) : answer;
      await this.#recordOutcome(peer, index, outcome);
      return outcome;
    } catch (error) {
      const code = isLogError(error, "too-large") ? RPC.tooLarge : RPC.logFailed;
      return failure(
        code,
        `the call was not dispatched, since writing it to the Log ${peer.spec.wal} failed: ${messageOf(error)}`,
      );
    }
  }

  /** Never fails: the call has run, so its caller must hear the outcome. */
  async #recordOutcome(peer: Peer, call: number, outcome: Outcome): Promise<void> {
    const append = (fields: object): Promise<number> =>
      this.#append(peer, usernameOf(peer), {
        type: WAL_TYPES.result,
        data: plainJson({ peer: peer.metadata.name, call, ...fields }),
      });
    await append(outcome)
      .catch((error: unknown) => {
        if (isLogError(error, "too-large") || isLogError(error, "invalid"))
          return append({ omitted: error.message });
        throw error;
      })
      .catch(() => {});
  }

  async #append(
    { metadata: { namespace = "" }, spec }: Peer,
    author: string,
    entry: NewEntry,
  ): Promise<number> {
    const log = { namespace, name: spec.wal ?? "" };
    if ((await this.#logs.open(log)).object.spec.redact)
      throw new Error("it needs `redact: false`, or a replay would differ");
    const [stored] = await this.#logs.append(log, { author, entries: [entry] });
    return stored?.index ?? -1;
  }
}
