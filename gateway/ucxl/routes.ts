import type { IncomingHttpHeaders } from "node:http";
import { z } from "zod";
import { type ContentStore, requireWritable } from "../../backends/jetstream/ucxl/store.ts";
import type { NewContent } from "../../backends/jetstream/ucxl/stream.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import {
  type Address,
  isOwn,
  ownAddress,
  parseAddress,
  parseTemporal,
  pinned,
  timeless,
  versionAt,
} from "../../core/ucxl/address.ts";
import * as api from "../../core/ucxl/api.ts";
import { AUDIT_LOG } from "../../crds/schemas/log.ts";
import type { Audit } from "../../services/log/audit.ts";
import { GatewayError } from "../http/errors.ts";
import { headerText } from "../http/headers.ts";
import { type Call, defineRoute, type Route, rawBody } from "../http/route.ts";
import { resolveOwn } from "./own-objects.ts";
import { fieldsOf, succeed } from "./replies.ts";
import { type Resolved, Resolver, versionOf } from "./resolve.ts";

export interface UcxlDeps {
  store: ContentStore;
  audit: Pick<Audit, "record">;
  kube: KubeClient;
}

const { UCXI, enveloped } = api;
const READ = { verb: "get", resource: "contents" };
const WRITE = { verb: "create", resource: "contents" };
const BYTES = "application/octet-stream";
const META_HEADER = "x-meta-";
const addressed = z.object({ address: z.string() });

export const routes: Route<UcxlDeps>[] = [
  defineRoute({
    id: "putContent",
    method: "PUT",
    path: `${UCXI}/put`,
    summary:
      "Store the body as an address's next version, with its Content-Type, X-Author and X-Meta-* headers",
    access: WRITE,
    query: addressed,
    body: rawBody,
    limits: { bytes: api.MAX_CONTENT_BYTES },
    reply: enveloped(api.putReply),
    status: 201,
    async handle(call, { store }: UcxlDeps) {
      const address = parseAddress(call.query.address);
      const content = await store.put(call.namespace, address, {
        data: call.body,
        ...labelsOf(call.headers, call.caller.username),
      });
      return succeed<api.PutReply>(
        call,
        { address: pinned(address, content.version), key: timeless(address), stored: true, content },
        true,
      );
    },
  }),
  defineRoute({
    id: "getContent",
    method: "GET",
    path: `${UCXI}/get`,
    summary: "Read a version of some content, or one of Tutti's own objects",
    access: READ,
    query: addressed.extend({
      inherit: z.coerce
        .number()
        .int()
        .min(0)
        .max(32)
        .default(0)
        .describe("Merge in the JSON of this many parent paths."),
    }),
    reply: enveloped(api.getReply),
    async handle(call, ucxl: UcxlDeps) {
      const address = parseAddress(call.query.address);
      const found = await resolve(call, ucxl, address, call.query.inherit);
      return succeed<api.GetReply>(call, {
        address: fieldsOf({ ...found.address, temporal: address.temporal }),
        content: contentOf(found),
        source: isOwn(address) ? "tutti" : "jetstream",
        resolved: new Date().toISOString(),
        ttl: 0,
        sources: found.sources,
      });
    },
  }),
  defineRoute({
    id: "deleteContent",
    method: "DELETE",
    path: `${UCXI}/delete`,
    summary: "Remove every version at one exact address",
    access: { verb: "delete", resource: "contents" },
    query: addressed,
    reply: enveloped(api.deleteReply),
    async handle(call, { store, audit }: UcxlDeps) {
      const address = parseAddress(call.query.address);
      requireWritable(address);
      const stream = await store.stream(call.namespace);
      const latest = await stream?.latest(address);
      if (!stream || !latest) {
        throw new GatewayError(404, `nothing is stored at ${timeless(address)}`, {
          trace: await stream?.deletionOf(address),
        });
      }
      // Recorded first, so that nothing ever goes without a trace.
      const trace = await record(call, audit, "content_deleted", {
        address: timeless(address),
        versions: latest.description.version,
      });
      await stream.delete(address);
      await stream.markDeleted(address, trace);
      return succeed(call, { address: timeless(address), deleted: true });
    },
  }),
  defineRoute({
    id: "announceContent",
    method: "POST",
    path: `${UCXI}/announce`,
    summary: "Store the next version, and tell those who follow the audit log",
    access: WRITE,
    body: api.announceRequest,
    limits: { bytes: 1.5 * api.MAX_CONTENT_BYTES },
    reply: enveloped(api.announceReply),
    async handle(call, { store, audit }: UcxlDeps) {
      const address = parseAddress(call.body.address);
      const { username } = call.caller;
      const { data, content_type, author, metadata } = call.body.content;
      const labels = {
        content_type: content_type || BYTES,
        author: author || username,
        stored_by: username,
        metadata: metadata ?? {},
      };
      const { version, checksum } = await store.put(call.namespace, address, {
        data: fromBase64(data),
        ...labels,
      });
      const stored = pinned(address, version);
      const trace = await record(call, audit, "content_announced", { address: stored, checksum }).catch(
        (cause: unknown) => {
          throw new GatewayError(
            500,
            `${stored} is stored, but the audit log did not take its announcement`,
            { code: "ANNOUNCE_FAILED", cause },
          );
        },
      );
      return succeed(call, { address: stored, announced: true, ucxl_trace: trace });
    },
  }),
  defineRoute({
    id: "discoverContent",
    method: "GET",
    path: `${UCXI}/discover`,
    summary: "Describe the latest version of all content that matches a pattern",
    access: READ,
    query: z.object({ pattern: z.string() }),
    limits: { callsPerSecond: 50 },
    reply: enveloped(api.discoverReply),
    async handle(call, { store }: UcxlDeps) {
      const pattern = parseAddress(call.query.pattern);
      const { found = [], complete = true } =
        (await (await store.stream(call.namespace))?.discover(pattern)) ?? {};
      const results = found
        .slice(0, api.MAX_RESULTS)
        .map(({ address, description }) => ({ address: fieldsOf(address), content: description }));
      const truncated = !complete || found.length > results.length;
      return succeed<api.DiscoverReply>(call, {
        pattern: timeless(pattern),
        results,
        results_count: results.length,
        truncated,
      });
    },
  }),
  defineRoute({
    id: "navigateContent",
    method: "POST",
    path: `${UCXI}/navigate`,
    summary: "Step from one version to another",
    access: READ,
    body: api.navigateRequest,
    reply: enveloped(api.navigateReply),
    async handle(call, { store }: UcxlDeps) {
      const address = parseAddress(call.body.address);
      const { temporal_segment: asked } = call.body;
      const step = typeof asked === "string" ? parseTemporal(asked) : asked;
      const resolver = new Resolver(call, await store.stream(call.namespace));
      const latest = await resolver.latest(address);
      const [current, last] = [versionOf(address, latest), latest.description.version];
      const target = versionAt(step, last, current);
      if (target === undefined) {
        throw new GatewayError(422, `that step from version ${current} leaves the versions 1 to ${last}`, {
          code: "NAVIGATION_FAILED",
        });
      }
      const first = Math.max(1, Math.min(target - api.MAX_RESULTS / 2, last - api.MAX_RESULTS + 1));
      const available_versions = Array.from(
        { length: Math.min(last, api.MAX_RESULTS) },
        (_, offset) => first + offset,
      );
      const content = contentOf(await resolver.load(latest.address, target));
      return succeed(call, {
        navigation_result: { current_version: current, target_version: target, available_versions, content },
      });
    },
  }),
];

async function resolve(
  call: Call,
  { store, kube }: UcxlDeps,
  address: Address,
  levels: number,
): Promise<Resolved> {
  if (isOwn(address) && levels > 0) throw new GatewayError(422, "Tutti's own objects inherit nothing");
  if (isOwn(address)) return resolveOwn(call, kube, address);
  const resolver = new Resolver(call, await store.stream(call.namespace));
  return levels > 0 ? resolver.resolveInheriting(address, levels) : resolver.resolve(address);
}

function contentOf({ description, data }: Resolved): z.infer<typeof api.content> {
  return { ...description, data: data.toString("base64") };
}

function labelsOf(headers: IncomingHttpHeaders, username: string): Omit<NewContent, "data"> {
  const metadata = Object.entries(headers)
    .filter(([name]) => name.startsWith(META_HEADER))
    .map(([name, value]) => [name.slice(META_HEADER.length), headerText(`${value}`)]);
  return {
    content_type: headers["content-type"] || BYTES,
    author: headerText(`${headers["x-author"] ?? ""}`) || username,
    stored_by: username,
    metadata: Object.fromEntries(metadata),
  };
}

/** Node's own decoder skips what it does not understand. */
function fromBase64(text: string): Buffer {
  const bytes = Buffer.from(text, "base64");
  if (bytes.toString("base64").replace(/=+$/, "") === text.replace(/[\r\n]/g, "").replace(/={1,2}$/, ""))
    return bytes;
  throw new GatewayError(400, "content.data is not base64", {
    code: "INVALID_PAYLOAD",
    details: { field: "content.data" },
  });
}

/** Returns the address of the audit entry. */
async function record(
  { namespace, caller }: Call,
  audit: UcxlDeps["audit"],
  type: string,
  data: object,
): Promise<string> {
  const [entry] = await audit.record(namespace, {
    type,
    data: { ...data, by: caller.username },
    id: crypto.randomUUID(),
  });
  return ownAddress(namespace, "logs", AUDIT_LOG, entry?.index ?? 0);
}
