import type { z } from "zod";
import { appendReply, appendRequest, topicPosition } from "../../core/log/api.ts";
import { LIMITS } from "../../core/log/entry.ts";
import { BROADCAST_LOG } from "../../crds/schemas/log.ts";
import { broadcast, openBroadcast } from "../../services/log/broadcast.ts";
import type { Logs } from "../../services/log/logs.ts";
import { GatewayError } from "../http/errors.ts";
import { type Call, defineRoute, type Guarded, type Route } from "../http/route.ts";

const TOPIC = "/v1/namespaces/:namespace/topics/:topic";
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
    handle: (call, logs: Logs) =>
      broadcast(logs, call.namespace, {
        author: call.caller.username,
        entry: { ...call.body, type: topicOf(call) },
      }),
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
      const { stored } = await openBroadcast(logs, call.namespace);
      return { log: BROADCAST_LOG, start: (await stored.stream.state()).size };
    },
  }),
];

function topicOf({ params: { topic = "" } }: Call): string {
  if (/^\w[\w.:-]{0,127}$/.test(topic)) return topic;
  throw new GatewayError(400, "a topic is 1 to 128 letters, digits, dots, colons, dashes and underscores");
}
