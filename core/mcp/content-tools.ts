// Reading, posting and hearing of content, by UCXL address.
import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { objectName } from "../../crds/fields.ts";
import { AUDIT_LOG } from "../../crds/schemas/log.ts";
import { path } from "../http/api.ts";
import { pageReply } from "../log/api.ts";
import { messageRequest } from "../session/messages.ts";
import {
  type Address,
  formatAddress,
  isOwn,
  ownAddress,
  parseAddress,
  parseLoosely,
  pinned,
} from "../ucxl/address.ts";
import { announceReply, enveloped, type GetReply, getReply, UCXI } from "../ucxl/api.ts";
import { concerns } from "../ucxl/pattern.ts";
import { defineTool, type Tool, type ToolContext, ToolError } from "./tool.ts";

export const ADDRESS_FORM = "agent:role@project:task/path. A part that is left out is `any`";

/** A model's context is small. */
const SHOWN_BYTES = 32 * 1024;
const EVENTS_SCANNED = 1000;
const EVENTS_SHOWN = 100;
const about = z.object({ address: z.string() });

async function fetchContent({ gateway }: ToolContext, address: string): Promise<GetReply> {
  return enveloped(getReply).parse(await gateway({ method: "GET", path: `${UCXI}/get`, query: { address } }))
    .response.data;
}

function shown({ content: { data, ...description } }: GetReply): object {
  const bytes = Buffer.from(data, "base64");
  if (!isUtf8(bytes)) return { ...description, note: "not text; `tutti ucxl get` fetches it" };
  const text = new TextDecoder().decode(bytes.subarray(0, SHOWN_BYTES), { stream: true });
  return { ...description, text, truncated: bytes.length > SHOWN_BYTES };
}

function isAbout(filter: Address, data: unknown): boolean {
  try {
    return concerns(filter, parseAddress(about.parse(data).address));
  } catch {
    return false;
  }
}

export const contentTools: Tool[] = [
  defineTool({
    name: "bzzz_get",
    description:
      "Read the content or the last message at an address. ucxl://tutti:any@<namespace>:<plural>/<name> reads one of Tutti's objects.",
    readOnly: true,
    input: z.strictObject({
      address: z.string().describe(`${ADDRESS_FORM}.`),
      max_history: z.int().min(0).max(10).default(0).describe("How many earlier versions to read too."),
    }),
    async run({ address, max_history }, context) {
      const current = await fetchContent(context, formatAddress(parseLoosely(address)));
      const resolved = parseAddress(current.address.raw);
      const { version } = current.content;
      const history: object[] = [];
      while (!isOwn(resolved) && history.length < Math.min(max_history, version - 1)) {
        history.push(shown(await fetchContent(context, pinned(resolved, version - 1 - history.length))));
      }
      return { address: current.address.raw, ...shown(current), history };
    },
  }),
  defineTool({
    name: "bzzz_post",
    description:
      "Post to an address, where it is the next version and subscribers hear of it; or speak in a thread, where agreement and rejection are votes.",
    input: z.strictObject({
      target_address: z.string().optional().describe(`${ADDRESS_FORM}. Not used with thread_id.`),
      message_type: z
        .string()
        .max(128)
        .describe("In a thread: proposal, question, concern, agreement, rejection or escalation."),
      content: z.union([z.string(), z.looseObject({})]),
      priority: z
        .enum(["low", "medium", "high", "urgent"])
        .default("medium")
        .describe("Kept with a post to an address."),
      thread_id: objectName.optional(),
      proposal: messageRequest.shape.proposal,
    }),
    async run(
      { target_address, message_type, content, priority, thread_id, proposal },
      { gateway, namespace },
    ) {
      const text = typeof content === "string" ? content : JSON.stringify(content);
      if (thread_id) {
        return gateway({
          method: "POST",
          path: path`/v1/namespaces/${namespace}/sessions/${thread_id}/messages`,
          body: { type: message_type, content: text, proposal },
        });
      }
      if (target_address === undefined) throw new ToolError("give target_address or thread_id");
      const content_type = typeof content === "string" ? "text/plain; charset=utf-8" : "application/json";
      const body = {
        address: formatAddress(parseLoosely(target_address)),
        content: {
          data: Buffer.from(text).toString("base64"),
          content_type,
          metadata: { message_type, priority },
        },
      };
      return enveloped(announceReply).parse(await gateway({ method: "POST", path: `${UCXI}/announce`, body }))
        .response.data;
    },
  }),
  defineTool({
    name: "bzzz_subscribe",
    description:
      "Read the namespace's events since a cursor. Call it first with none, then again with the cursor that it returned.",
    readOnly: true,
    input: z.strictObject({
      event_types: z
        .array(z.string())
        .max(64)
        .default([])
        .describe("Such as content_announced, task_announced or peer_joined. Default: all."),
      filter_address: z
        .string()
        .optional()
        .describe(`Only events about content that concerns ${ADDRESS_FORM}.`),
      cursor: z.int().min(0).optional().describe("0 is the beginning. Default: now."),
    }),
    async run({ event_types, filter_address, cursor }, { gateway, namespace }) {
      const filter = filter_address === undefined ? undefined : parseLoosely(filter_address);
      const query = { start: cursor, limit: cursor === undefined ? 1 : EVENTS_SCANNED };
      const reply = await gateway({
        method: "GET",
        path: path`/v1/namespaces/${namespace}/logs/${AUDIT_LOG}/entries`,
        query,
      }).catch(
        // The audit log is made when its first event happens.
        (error: { code?: string }) =>
          error.code === "UCXL-404-NOT_FOUND" ? undefined : Promise.reject(error),
      );
      const { entries = [], next = 0, total = 0 } = reply ? pageReply.parse(reply) : {};
      if (cursor === undefined) return { events: [], cursor: total, more: false };
      const wanted = entries.filter(
        ({ type, data }) =>
          (event_types.length === 0 || event_types.includes(type)) && (!filter || isAbout(filter, data)),
      );
      const events = wanted.slice(0, EVENTS_SHOWN).map(({ index, timestamp, type, data }) => ({
        type,
        timestamp,
        data,
        entry: ownAddress(namespace, "logs", AUDIT_LOG, index),
      }));
      const after = wanted[EVENTS_SHOWN]?.index ?? next;
      return { events, cursor: after, more: after < total };
    },
  }),
];
