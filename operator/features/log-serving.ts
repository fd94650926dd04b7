import type { Nats } from "../../backends/jetstream/connection.ts";
import { routes as hypercoreRoutes } from "../../gateway/log/hypercore-routes.ts";
import { routes, translateLogError } from "../../gateway/log/routes.ts";
import { routes as topicRoutes } from "../../gateway/log/topic-routes.ts";
import type { Logs } from "../../services/log/logs.ts";
import { checkLog, logWebhook } from "../../webhooks/log.ts";
import type { Serving } from "./serving.ts";

/** The Log's admission checks and routes. */
export function serveLogs({ gateway, webhooks }: Serving, logs: Logs, nats: Nats): void {
  webhooks.add(logWebhook, checkLog);
  gateway.mount([...routes, ...hypercoreRoutes, ...topicRoutes], logs, translateLogError);
  gateway.reportOn("nats", async () => {
    await nats.clients().manager.getAccountInfo();
  });
}
