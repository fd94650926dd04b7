// Broadcast. A namespace's topics share one Log, in which the topic is the entry's type.
import type { z } from "zod";
import type { Logs } from "../../backends/jetstream/log/logs.ts";
import { appendReply, appendRequest, topicPosition } from "../../core/ledger/api.ts";
import { LIMITS } from "../../core/ledger/entry.ts";
import { BROADCAST_LOG } from "../../crds/schemas/log.ts";
import { GatewayError } from "../errors.ts";
import { type Call, defineRoute, type Guarded, type Route } from "../route.ts";
import { logOf } from "./logs.ts";

const TOPIC = "/v1/namespaces/:namespace/topics/:topic";
const KEPT = { retention: { maxAge: "1h", maxBytes: "256Mi" }, deletionPolicy: "Delete" } as const;
const may = (verb: string): Guarded<Logs> => ({ verb, resource: "logs/entries", name: () => BROADCAST_LOG });

export const routes: Route<Logs>[] = [
  defineRoute({
    id: "broadcast",
    method: "POST",
    path: `${TOPIC}/messages`,
    summary: "Publish to every subscriber of a topic",
    access: may("create"),
    body: appendRequest.shape.entries.element.omit({ type: true }),
    limits: { depth: 2 * LIMITS.depth },
    reply: appendReply.shape.entries.element,
    async handle(call, logs: Logs) {
      const entries = [{ ...call.body, type: topicOf(call) }];
      await logs.ensure(logOf(call), KEPT);
      return (await logs.append(logOf(call), { author: call.caller.username, entries, system: true }))[0];
    },
  }),
  defineRoute({
    id: "getTopic",
    method: "GET",
    path: TOPIC,
    summary: "Where to subscribe from now on: follow `log` from `start`, with the topic as `type`",
    access: may("get"),
    reply: topicPosition,
    async handle(call, logs: Logs): Promise<z.infer<typeof topicPosition>> {
      topicOf(call);
      const { stored } = await logs.ensure(logOf(call), KEPT);
      return { log: BROADCAST_LOG, start: (await stored.stream.state()).size };
    },
  }),
];

function topicOf({ params: { topic = "" } }: Call): string {
  if (/^\w[\w.:-]{0,127}$/.test(topic)) return topic;
  throw new GatewayError(400, "a topic is 1 to 128 letters, digits, dots, colons, dashes and underscores");
}
