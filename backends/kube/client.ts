import { z } from "zod";
import type { ObjectRef, Resource } from "../../crds/kubernetes/resource.ts";
import { type ClusterChoice, findCluster } from "./credentials.ts";
import { unless } from "./errors.ts";
import { type Call, Transport } from "./transport.ts";

export interface Scope {
  namespace?: string | undefined;
  labelSelector?: string | undefined;
  fieldSelector?: string | undefined;
}

/** An object to write. Its `apiVersion` and `kind` come from the resource. */
export interface Manifest {
  metadata: { name?: string; namespace?: string | undefined; [field: string]: unknown };
  [field: string]: unknown;
}

export interface Target extends ObjectRef {
  subresource?: string;
}

export interface Deletion {
  preconditions?: { uid?: string; resourceVersion?: string };
  gracePeriodSeconds?: number;
  propagationPolicy?: "Background" | "Foreground" | "Orphan";
}

export interface Page {
  items: unknown[];
  resourceVersion: string;
}

type CallDefaults = Pick<Call, "deadlineMs" | "signal" | "guard" | "onWarning">;

const PAGE_SIZE = 500;
const page = z.object({
  metadata: z.object({ resourceVersion: z.string().default(""), continue: z.string().optional() }),
  items: z.array(z.unknown()).nullable(),
});

export function pathOf(resource: Resource<unknown>, target: Partial<Target> = {}): string {
  const { namespace, name, subresource } = target;
  const root = resource.apiVersion === "v1" ? "/api/v1" : `/apis/${resource.apiVersion}`;
  const scope = resource.namespaced && namespace !== undefined ? `/namespaces/${segment(namespace)}` : "";
  const object = name === undefined ? "" : `/${segment(name)}`;
  return `${root}${scope}/${resource.plural}${object}${subresource ? `/${subresource}` : ""}`;
}

function segment(name: string): string {
  if (/^\.{0,2}$|[/%]/.test(name)) throw new Error(`${JSON.stringify(name)} is not a Kubernetes name`);
  return encodeURIComponent(name);
}

/** Typed calls to the Kubernetes API. Replies are parsed by the resource's schema. */
export class KubeClient {
  readonly transport: Transport;
  readonly #defaults: CallDefaults;

  constructor(transport: Transport, defaults: CallDefaults = {}) {
    this.transport = transport;
    this.#defaults = defaults;
  }

  static async connect(choice?: ClusterChoice): Promise<KubeClient> {
    return new KubeClient(new Transport(await findCluster(choice)));
  }

  /** The namespace of the kubeconfig's context, or of this pod. */
  get namespace(): string {
    return this.transport.cluster.namespace;
  }

  /** The same connection, with another deadline, an abort signal, or a guard on every call. */
  with(defaults: CallDefaults): KubeClient {
    return new KubeClient(this.transport, { ...this.#defaults, ...defaults });
  }

  /** Any call at all, for what the methods below do not cover. */
  async call<T>(schema: z.ZodType<T>, call: Call): Promise<T> {
    return schema.parse(await this.transport.json({ ...this.#defaults, ...call }));
  }

  /** Undefined when there is no such object. */
  get<T>(resource: Resource<T>, target: Target): Promise<T | undefined> {
    return unless(this.call(resource.schema, { method: "GET", path: pathOf(resource, target) }), 404);
  }

  async list<T>(resource: Resource<T>, scope: Scope = {}): Promise<T[]> {
    const objects: T[] = [];
    for await (const { items } of this.pages(resource, scope)) {
      objects.push(...items.map((item) => resource.schema.parse(item)));
    }
    return objects;
  }

  /** One consistent snapshot, a page at a time and not yet parsed. */
  async *pages(resource: Resource<unknown>, { namespace, ...selectors }: Scope): AsyncGenerator<Page> {
    let next: string | undefined;
    do {
      const { metadata, items } = await this.call(page, {
        method: "GET",
        path: pathOf(resource, { namespace }),
        query: { ...selectors, limit: PAGE_SIZE, continue: next },
      });
      yield { items: items ?? [], resourceVersion: metadata.resourceVersion };
      next = metadata.continue;
    } while (next);
  }

  create<T>(resource: Resource<T>, manifest: Manifest, query?: Call["query"]): Promise<T> {
    const path = pathOf(resource, { namespace: manifest.metadata.namespace });
    return this.call(resource.schema, { method: "POST", path, query, body: typed(resource, manifest) });
  }

  /** Server-side apply, which takes over any field that another manager holds. */
  apply<T>(resource: Resource<T>, manifest: Manifest, fieldManager = "tutti"): Promise<T> {
    return this.call(resource.schema, {
      method: "PATCH",
      path: pathOf(resource, manifest.metadata),
      query: { fieldManager, force: true },
      body: typed(resource, manifest),
      contentType: "application/apply-patch+yaml",
    });
  }

  /** A merge patch, or a JSON patch when given a list. Set `metadata.resourceVersion` to make it conditional. */
  patch<T>(resource: Resource<T>, target: Target, patch: object): Promise<T> {
    return this.call(resource.schema, {
      method: "PATCH",
      path: pathOf(resource, target),
      body: patch,
      contentType: Array.isArray(patch) ? "application/json-patch+json" : "application/merge-patch+json",
    });
  }

  /** Undefined when the object was gone already. Otherwise the raw reply: the object, or a Status. */
  delete(resource: Resource<unknown>, target: ObjectRef, options: Deletion = {}): Promise<unknown> {
    return unless(
      this.call(z.unknown(), { method: "DELETE", path: pathOf(resource, target), body: options }),
      404,
    );
  }

  close(): Promise<void> {
    return this.transport.close();
  }
}

function typed({ apiVersion, kind }: Resource<unknown>, manifest: Manifest): object {
  return { apiVersion, kind, ...manifest };
}
