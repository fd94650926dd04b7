import type { Overview } from "../../core/console/views.ts";
import type { KubeObject } from "../../crds/kubernetes/resource.ts";
import { Content, TEXT_TYPE } from "../http/replies.ts";
import { defineRoute, type Route } from "../http/route.ts";
import type { Page } from "./page.ts";
import { defineView, LIST_NODES, listable, namespaceOf, type Objects } from "./view.ts";

export interface PageDeps extends Pick<Overview, "version" | "collectorUrl"> {
  page: Page;
  /** Of each namespaced kind that is served. */
  kinds: Objects<KubeObject>[];
}

function redirect(id: string, path: string): Route<unknown> {
  return defineRoute({
    id,
    method: "GET",
    path,
    summary: "Leads to the console",
    access: "anonymous",
    status: 302,
    // Relative, so that it holds under an ingress's prefix.
    handle: () => new Content("", TEXT_TYPE, { headers: { location: "console/" } }),
  });
}

export const routes: Route<PageDeps>[] = [
  redirect("getRoot", "/"),
  redirect("getConsoleRoot", "/console"),
  defineRoute({
    id: "getConsoleFile",
    method: "GET",
    path: "/console/*",
    summary: "The console's page, scripts and styles",
    access: "anonymous",
    produces: ["text/html", "text/javascript", "text/css", "image/svg+xml"],
    handle: (call, { page }: PageDeps) => page.serve(call, call.params["*"] || "index.html"),
  }),
  defineView({
    id: "viewOverview",
    path: "/overview",
    summary: "who the caller is, and where they can see something",
    async show(call, { kinds, version, collectorUrl }: PageDeps): Promise<Overview> {
      const namespaces: Overview["namespaces"] = {};
      for (const objects of kinds) {
        const { plural } = objects.resource;
        namespaces[plural] = [...(await listable(call, plural, objects.values().map(namespaceOf)))].sort();
      }
      const seesNodes = await call.may(LIST_NODES);
      return { username: call.caller.username, version, namespaces, seesNodes, collectorUrl };
    },
  }),
];
