// What the console's routes share.
import { z } from "zod";
import type { Informer } from "../../backends/kube/informer.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { type KubeObject, keyOf } from "../../crds/kubernetes/resource.ts";
import { GatewayError } from "../http/errors.ts";
import { JSON_TYPE } from "../http/replies.ts";
import { type Access, type Call, defineRoute, type Route } from "../http/route.ts";
import { Representation } from "./representation.ts";

export type Objects<T extends KubeObject> = Pick<Informer<T>, "resource" | "values" | "get">;

interface View<Deps, Query> {
  id: string;
  /** Under /v1/console. */
  path: string;
  summary: string;
  /** By default any caller, for a view that filters what it shows. */
  access?: Access<Deps>;
  query?: z.ZodType<Query>;
  show(call: Call<Query>, deps: Deps): unknown;
}

/** A route that the page asks again and again, and that answers 304 for as long as nothing has changed. */
export function defineView<Deps, Query = unknown>({
  show,
  path,
  summary,
  ...route
}: View<Deps, Query>): Route<Deps> {
  return defineRoute({
    access: "authenticated",
    ...route,
    method: "GET",
    path: `/v1/console${path}`,
    summary: `For the console alone: ${summary}`,
    produces: ["application/json"],
    limits: { callsPerSecond: 20 },
    handle: async (call: Call<Query>, deps: Deps) =>
      new Representation(JSON.stringify(await show(call, deps)), JSON_TYPE).replyTo(call),
  });
}

export const LIST_NODES = { verb: "list", resource: "nodes", group: "", namespace: "" };

export const scope = z.object({
  namespace: z.string().min(1).max(63).optional().describe("Default: all that the caller may list."),
});

/** Those of these namespaces in which the caller may list a resource. */
export async function listable(
  call: Call,
  resource: string,
  namespaces: Iterable<string>,
): Promise<Set<string>> {
  const allowed = new Set(namespaces);
  if (await call.may({ verb: "list", resource, namespace: "" })) return allowed;
  await concurrently(allowed, 16, async (namespace) => {
    if (!(await call.may({ verb: "list", resource, namespace }))) allowed.delete(namespace);
  });
  return allowed;
}

export function namespaceOf({ metadata }: KubeObject): string {
  return metadata.namespace ?? "";
}

/** The objects that the caller could list. To name a namespace where they cannot is a 403. */
export async function inScope<T extends KubeObject>(
  call: Call<z.infer<typeof scope>>,
  objects: Objects<T>,
  wanted: (object: T) => boolean = () => true,
): Promise<T[]> {
  const { namespace } = call.query;
  const resource = objects.resource.plural;
  if (namespace) await call.require({ verb: "list", resource, namespace });
  const all = objects.values().filter(wanted).toArray();
  const allowed = namespace ? new Set([namespace]) : await listable(call, resource, all.map(namespaceOf));
  return all.filter((object) => allowed.has(namespaceOf(object)));
}

/** The object that the call names, and has been authorised for. */
export function namedObject<T extends KubeObject>({ namespace, name }: Call, objects: Objects<T>): T {
  const object = objects.get(keyOf({ namespace, name }));
  if (object) return object;
  throw new GatewayError(404, `there is no ${objects.resource.kind} ${name} in the namespace ${namespace}`);
}
