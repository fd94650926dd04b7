// ucxl://tutti:any@<namespace>:<plural>/<name>, and …:logs/<name>/<index>
import { z } from "zod";
import { checksumOf } from "../../backends/jetstream/ucxl/layout.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { path } from "../../core/http/api.ts";
import { pageReply } from "../../core/log/api.ts";
import { type Address, AddressError } from "../../core/ucxl/address.ts";
import { objectName } from "../../crds/fields.ts";
import { GROUP, VERSION } from "../../crds/kind.ts";
import { GatewayError } from "../http/errors.ts";
import type { Call } from "../http/route.ts";
import { type Resolved, unresolved } from "./resolve.ts";

const PLURALS = [
  "coordinationsessions",
  "decisionrecords",
  "gpujobs",
  "gpuqueues",
  "leases",
  "logs",
  "peers",
];

const anyObject = z.looseObject({
  metadata: z.looseObject({ creationTimestamp: z.string(), generation: z.int().default(1) }),
});

interface Read {
  value: unknown;
  time: string;
  version?: number;
  author?: string | undefined;
}

/** Needs the right that reading the thing in any other way would. */
export async function resolveOwn(call: Call, kube: KubeClient, address: Address): Promise<Resolved> {
  if (address.temporal.type !== "latest")
    throw new AddressError("temporal_segment", "Tutti's own objects have only their latest version");
  if (!PLURALS.includes(address.task))
    throw new AddressError("task", `the kind must be one of ${PLURALS.join(", ")}`);
  if (!/^[a-z0-9][a-z0-9-]{0,62}$/.test(address.project))
    throw new AddressError("project", "the project must be a namespace");
  const [, name = "", index] = /^([^/]+)(?:\/(\d{1,15}))?$/.exec(address.path) ?? [];
  if (!objectName.safeParse(name).success || (index !== undefined && address.task !== "logs")) {
    throw new AddressError("path", "the path must be an object's name, or a Log's name and an index");
  }
  const reading =
    index === undefined
      ? readObject(call, kube, address)
      : readEntry(call, address.project, name, Number(index));
  const read = await reading.catch((error: unknown) => {
    if (error instanceof GatewayError && error.code === "UCXL-404-NOT_FOUND") return undefined;
    throw error;
  });
  if (!read) throw unresolved(address, "there is no such object");
  const { value, time, version = 1, author = "" } = read;
  const data = Buffer.from(JSON.stringify(value));
  const facts = {
    version,
    size: data.length,
    checksum: checksumOf(data),
    created_at: time,
    updated_at: time,
  };
  return {
    address,
    data,
    description: { ...facts, content_type: "application/json", author, stored_by: author, metadata: {} },
  };
}

async function readEntry(
  call: Call,
  namespace: string,
  log: string,
  index: number,
): Promise<Read | undefined> {
  const query = { start: index, end: index + 1 };
  const page = await call.invoke({
    method: "GET",
    path: path`/v1/namespaces/${namespace}/logs/${log}/entries`,
    query,
  });
  const entry = pageReply.parse(page).entries.find((one) => one.index === index);
  return entry && { value: entry, time: entry.timestamp, author: entry.author };
}

async function readObject(
  call: Call,
  kube: KubeClient,
  { project, task: plural, path: name }: Address,
): Promise<Read | undefined> {
  const namespaced = plural !== "gpuqueues";
  const namespace = namespaced ? project : "";
  // A record goes through its own route, which hides what the caller's roles may not see.
  const record =
    plural === "decisionrecords"
      ? await call.invoke({ method: "GET", path: path`/v1/namespaces/${namespace}/decisions/${name}` })
      : undefined;
  if (!record) await call.require({ verb: "get", resource: plural, namespace, name });
  const resource = { apiVersion: `${GROUP}/${VERSION}`, kind: "", plural, namespaced, schema: anyObject };
  const object = await kube.get(resource, { namespace, name });
  if (!object) return undefined;
  const { managedFields: _, ...metadata } = object.metadata;
  return {
    value: record ?? { ...object, metadata },
    time: metadata.creationTimestamp,
    version: metadata.generation,
  };
}
