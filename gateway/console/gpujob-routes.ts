import { z } from "zod";
import { type InventorySummary, mapNode, summarizeInventory } from "../../core/console/fleet.ts";
import { jobDetail, listJobs, modelsIn, queueRow } from "../../core/console/gpujob.ts";
import { inOrder } from "../../core/console/rows.ts";
import type { MapNode, NodeDetail, QueueRow } from "../../core/console/views.ts";
import { inventoryOf } from "../../core/gpujob/node-health.ts";
import type { Scheduler } from "../../core/scheduling/scheduler.ts";
import type { Node } from "../../crds/kubernetes/node.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import type { GpuQueue } from "../../crds/schemas/gpuqueue.ts";
import { GatewayError } from "../http/errors.ts";
import type { Route } from "../http/route.ts";
import { defineView, inScope, LIST_NODES, listable, namedObject, type Objects, scope } from "./view.ts";

export interface GpuJobViewDeps {
  scheduler: Pick<Scheduler, "nodeUsage" | "queueUsage" | "queues" | "namespaces">;
  nodes: Objects<Node>;
  jobs: Objects<GpuJob>;
  queues: Objects<GpuQueue>;
}

/** An inventory is parsed once for each version of its Node. */
const parsed = new WeakMap<Node, InventorySummary | undefined>();

function summaryOn(node: Node | undefined): InventorySummary | undefined {
  if (node && !parsed.has(node)) {
    const inventory = inventoryOf(node);
    parsed.set(node, inventory && summarizeInventory(inventory));
  }
  return node && parsed.get(node);
}

export const routes: Route<GpuJobViewDeps>[] = [
  defineView({
    id: "viewFleet",
    path: "/fleet",
    summary: "every GPU node, and the jobs on it that the caller may list",
    async show(call, { scheduler, nodes }: GpuJobViewDeps): Promise<MapNode[]> {
      await call.require(LIST_NODES);
      const visible = await listable(call, "gpujobs", scheduler.namespaces());
      return scheduler
        .nodeUsage()
        .map((usage) =>
          mapNode(usage, summaryOn(nodes.get(usage.node.name)), (namespace) => visible.has(namespace)),
        )
        .sort((one, other) => inOrder(one.name, other.name));
    },
  }),
  defineView({
    id: "viewNode",
    path: "/nodes/:name",
    summary: "a node's GPUs and filesystems",
    async show(call, { nodes }: GpuJobViewDeps): Promise<NodeDetail> {
      await call.require(LIST_NODES);
      const node = nodes.get(call.name);
      if (!node) throw new GatewayError(404, `there is no node ${call.name}`);
      return { inventory: inventoryOf(node) };
    },
  }),
  defineView({
    id: "viewJobs",
    path: "/gpujobs",
    summary: "the jobs that the caller may list",
    query: scope.extend({ phase: z.string().max(16).optional(), search: z.string().max(253).optional() }),
    show: async (call, { jobs }: GpuJobViewDeps) => listJobs(await inScope(call, jobs), call.query),
  }),
  defineView({
    id: "viewJob",
    path: "/namespaces/:namespace/gpujobs/:name",
    summary: "a job's shape, placement and history",
    access: { verb: "get", resource: "gpujobs" },
    show: (call, { jobs }: GpuJobViewDeps) => jobDetail(namedObject(call, jobs)),
  }),
  defineView({
    id: "viewQueues",
    path: "/gpuqueues",
    summary: "each queue's use against its guarantee",
    async show(call, { scheduler, queues }: GpuJobViewDeps): Promise<QueueRow[]> {
      await call.require({ verb: "list", resource: "gpuqueues", namespace: "" });
      const models = modelsIn(scheduler.nodeUsage());
      const names = new Set([...scheduler.queues(), ...queues.values().map(({ metadata }) => metadata.name)]);
      return [...names]
        .sort()
        .map((name) =>
          queueRow(name, queues.get(name)?.spec.quotas ?? [], scheduler.queueUsage(name), models),
        );
    },
  }),
];
