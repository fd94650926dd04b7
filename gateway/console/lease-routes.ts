import { byKey, leaseRow, listing, named } from "../../core/console/rows.ts";
import type { Named } from "../../core/console/views.ts";
import type { Queue } from "../../core/lease/queue.ts";
import type { Lease } from "../../crds/schemas/lease.ts";
import type { Route } from "../http/route.ts";
import { defineView, inScope, type Objects, scope } from "./view.ts";

export interface LeaseViewDeps {
  objects: Objects<Lease>;
  queueOf(lease: Named): Queue;
}

export const routes: Route<LeaseViewDeps>[] = [
  defineView({
    id: "viewLeases",
    path: "/leases",
    summary: "who holds and who waits for the Leases that the caller may list",
    query: scope,
    show: async (call, { objects, queueOf }: LeaseViewDeps) =>
      listing((await inScope(call, objects)).sort(byKey), (lease) => leaseRow(lease, queueOf(named(lease)))),
  }),
];
