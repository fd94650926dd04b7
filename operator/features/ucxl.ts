import type { Nats } from "../../backends/jetstream/connection.ts";
import { ContentStore } from "../../backends/jetstream/ucxl/store.ts";
import { parseQuantity } from "../../core/lib/quantity.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import {
  type CollaborationDeps,
  routes as collaborationRoutes,
} from "../../gateway/ucxl/collaboration-routes.ts";
import { translateUcxlError } from "../../gateway/ucxl/replies.ts";
import { routes } from "../../gateway/ucxl/routes.ts";
import { routes as statusRoutes } from "../../gateway/ucxl/status-routes.ts";
import type { Audit } from "../../services/log/audit.ts";
import type { Context } from "../feature.ts";
import type { Serving } from "./serving.ts";

/** Content by UCXL address. */
export function serveUcxl(
  { config, kube, informers }: Context,
  { gateway }: Serving,
  nats: Nats,
  audit: Audit,
): void {
  const known = informers.of(namespaces);
  const store = new ContentStore({
    nats,
    namespaceOf: (name) => known.getOrFetch({ name }),
    quotaBytes: parseQuantity(config.contents.quota),
  });
  gateway.mount([...routes, ...statusRoutes], { store, audit, kube }, translateUcxlError);
}

/** Asking peers to collaborate, where both Peers and sessions are on. */
export function serveCollaboration(
  { gateway }: Serving,
  { directory, sessions, audit }: Partial<CollaborationDeps>,
): void {
  if (directory && sessions && audit)
    gateway.mount(collaborationRoutes, { directory, sessions, audit }, translateUcxlError);
}
