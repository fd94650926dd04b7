// Peers, and the sessions that MCP's clients know as threads.
import { z } from "zod";
import { objectName } from "../../crds/fields.ts";
import { identity, path } from "../http/api.ts";
import { peerList } from "../peer/api.ts";
import { formatAddress, parseLoosely } from "../ucxl/address.ts";
import { discoverReply, enveloped, UCXI } from "../ucxl/api.ts";
import { partMatches } from "../ucxl/pattern.ts";
import { ADDRESS_FORM } from "./content-tools.ts";
import { defineTool, type Tool, type ToolContext, ToolError } from "./tool.ts";

const SHOWN = 100;
const words = z.array(z.string()).max(64);
const named = z.object({ metadata: z.object({ name: z.string() }) });
const sessionList = z.object({
  items: z.array(
    z.object({
      metadata: z.object({ name: z.string(), creationTimestamp: z.string() }),
      spec: z.object({ topic: z.string() }),
      status: z.object({ phase: z.string().default("Active"), outcome: z.string().default("") }).prefault({}),
    }),
  ),
});

const thread = z.strictObject({
  action: z.enum(["create", "join", "leave", "list", "summarize"]),
  thread_id: objectName
    .optional()
    .describe("For join, leave and summarize; for create, a name of your choosing."),
  participants: words.optional().describe("For create: peers' names, user:NAME or role:NAME. You are added."),
  topic: z.string().optional().describe("For create."),
});

async function usernameIn({ gateway }: ToolContext): Promise<string> {
  return identity.parse(await gateway({ method: "GET", path: "/v1/whoami" })).username;
}

function seatOf(participant: string): object {
  const [, kind = "peer", name = participant] = /^(peer|user|role):(.*)$/.exec(participant) ?? [];
  return { [kind]: name };
}

async function createThread(
  { thread_id, participants = [], topic }: z.infer<typeof thread>,
  context: ToolContext,
): Promise<object> {
  if (!topic || participants.length === 0) throw new ToolError("create needs a topic and participants");
  const username = await usernameIn(context);
  // One user fills one seat, so a second seat of the caller's own would stay empty and count against the quorum.
  const isCaller = (participant: string): boolean =>
    username === `system:serviceaccount:${context.namespace}:${participant.replace(/^peer:/, "")}`;
  const seats = new Set([
    `user:${username}`,
    ...participants.filter((participant) => !isCaller(participant)),
  ]);
  const created = await context.kubernetes({
    method: "POST",
    path: path`/apis/tutti.dev/v1/namespaces/${context.namespace}/coordinationsessions`,
    body: {
      apiVersion: "tutti.dev/v1",
      kind: "CoordinationSession",
      metadata: thread_id ? { name: thread_id } : { generateName: "thread-" },
      spec: { topic, participants: [...seats].map(seatOf) },
    },
  });
  return { thread_id: named.parse(created).metadata.name };
}

async function listThreads({ kubernetes, namespace }: ToolContext): Promise<object> {
  const { items } = sessionList.parse(
    await kubernetes({
      method: "GET",
      path: path`/apis/tutti.dev/v1/namespaces/${namespace}/coordinationsessions`,
    }),
  );
  const threads = items
    .sort((a, b) => b.metadata.creationTimestamp.localeCompare(a.metadata.creationTimestamp))
    .map(({ metadata, spec, status }) => ({ thread_id: metadata.name, topic: spec.topic, ...status }));
  return { threads: threads.slice(0, SHOWN), total: threads.length };
}

export const peerAndSessionTools: Tool[] = [
  defineTool({
    name: "bzzz_announce",
    description:
      "Enter yourself in the directory as a Peer, or update your entry. You must hold the role. A Peer is online only while a process is connected for it.",
    input: z.strictObject({
      agent_id: objectName.describe("The Peer's name."),
      role: z.string(),
      capabilities: words.optional(),
      specialization: z.string().optional(),
      max_tasks: z.int().optional(),
    }),
    async run({ agent_id, max_tasks, ...profile }, context) {
      const { namespace } = context;
      const [, home, account] = /^system:serviceaccount:([^:]+):(.+)$/.exec(await usernameIn(context)) ?? [];
      const spec = {
        ...profile,
        maxTasks: max_tasks,
        serviceAccountName: home === namespace ? account : undefined,
      };
      await context.kubernetes({
        method: "PATCH",
        path: path`/apis/tutti.dev/v1/namespaces/${namespace}/peers/${agent_id}`,
        // Not forced, so it never takes over what Git declares.
        query: { fieldManager: "tutti-mcp" },
        contentType: "application/apply-patch+yaml",
        body: { apiVersion: "tutti.dev/v1", kind: "Peer", metadata: { name: agent_id }, spec },
      });
      return { agent_id, address: formatAddress(parseLoosely(`${agent_id}:${profile.role}`)) };
    },
  }),
  defineTool({
    name: "bzzz_lookup",
    description: "Find the peers and the content that an address or a pattern stands for.",
    readOnly: true,
    input: z.strictObject({
      semantic_address: z.string().describe(`${ADDRESS_FORM}, and * globs.`),
      filter_criteria: z
        .strictObject({
          capabilities: words.default([]),
          expertise: words.default([]),
          online: z.boolean().optional(),
        })
        .prefault({})
        .describe("Peers must have all of these."),
    }),
    async run({ semantic_address, filter_criteria: wanted }, { gateway, namespace, explain }) {
      const pattern = parseLoosely(semantic_address);
      const findPeers = async (): Promise<object[]> =>
        peerList
          .parse(
            await gateway({
              method: "GET",
              path: path`/v1/namespaces/${namespace}/peers`,
              query: { online: wanted.online },
            }),
          )
          .peers.filter(
            ({ name, role = "", project = "", capabilities, expertise }) =>
              partMatches(pattern.agent, name) &&
              partMatches(pattern.role, role.toLowerCase()) &&
              partMatches(pattern.project, project.toLowerCase()) &&
              wanted.capabilities.every((one) => capabilities.includes(one)) &&
              wanted.expertise.every((one) => expertise.includes(one)),
          );
      const findContents = async (): Promise<object[]> =>
        enveloped(discoverReply)
          .parse(
            await gateway({
              method: "GET",
              path: `${UCXI}/discover`,
              query: { pattern: formatAddress(pattern) },
            }),
          )
          .response.data.results.map(({ address, content: { version, content_type, updated_at } }) => ({
            address: address.raw,
            version,
            content_type,
            updated_at,
          }));
      const [peers, contents] = await Promise.allSettled([findPeers(), findContents()]);
      if (peers.status === "rejected" && contents.status === "rejected") throw peers.reason;
      const section = (outcome: PromiseSettledResult<object[]>): object =>
        outcome.status === "fulfilled"
          ? { found: outcome.value.slice(0, SHOWN), more: outcome.value.length > SHOWN }
          : { error: explain(outcome.reason) };
      return { peers: section(peers), contents: section(contents) };
    },
  }),
  defineTool({
    name: "bzzz_thread",
    description:
      "Threads are CoordinationSessions, which end in a vote. join takes a role's seat, leave gives up your seat and vote, and summarize gives the messages and where the vote stands.",
    input: thread,
    run(input, context) {
      const { action, thread_id } = input;
      if (action === "create") return createThread(input, context);
      if (action === "list") return listThreads(context);
      if (!thread_id) throw new ToolError(`${action} needs a thread_id`);
      const session = path`/v1/namespaces/${context.namespace}/sessions/${thread_id}`;
      if (action === "summarize") return context.gateway({ method: "GET", path: `${session}/messages` });
      return context.gateway({
        method: "POST",
        path: `${session}/${action === "join" ? "claim" : "leave"}`,
        body: {},
      });
    },
  }),
];
