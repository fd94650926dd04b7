import { byKey, listing, logRow } from "../../core/console/rows.ts";
import type { Log } from "../../crds/schemas/log.ts";
import type { Route } from "../http/route.ts";
import { defineView, inScope, namedObject, type Objects, scope } from "./view.ts";

export const routes: Route<Objects<Log>>[] = [
  defineView({
    id: "viewLogs",
    path: "/logs",
    summary: "the Logs that the caller may list",
    query: scope,
    show: async (call, logs: Objects<Log>) => listing((await inScope(call, logs)).sort(byKey), logRow),
  }),
  defineView({
    id: "viewLog",
    path: "/namespaces/:namespace/logs/:name",
    summary: "a Log's size and verifier key",
    access: { verb: "get", resource: "logs" },
    show: (call, logs: Objects<Log>) => logRow(namedObject(call, logs)),
  }),
];
