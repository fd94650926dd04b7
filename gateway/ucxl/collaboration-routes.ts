// Asking peers to work together, which opens a session.
import { z } from "zod";
import type { PeerView } from "../../core/peer/api.ts";
import { CONTENT_LIMIT } from "../../core/session/messages.ts";
import { enveloped, UCXI } from "../../core/ucxl/api.ts";
import { clip } from "../../crds/fields.ts";
import { MAX_SEATS } from "../../crds/schemas/session.ts";
import type { Audit } from "../../services/log/audit.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import { GatewayError } from "../http/errors.ts";
import { type Call, defineRoute, type Route } from "../http/route.ts";
import type { Sessions } from "../session/sessions.ts";
import { succeed } from "./replies.ts";

export interface CollaborationDeps {
  directory: PeerDirectory;
  sessions: Sessions;
  audit: Audit;
}

const word = z.string().min(1).max(128);
const words = z
  .array(word)
  .max(64)
  .nullish()
  .transform((list) => list ?? []);
const strings = z.array(z.string());

const request = z.object({
  type: word.describe("What is asked for, such as expertise_request."),
  from_role: z.string().max(128).optional().describe("A role that the caller holds."),
  to_roles: words.describe("A peer must have one of these."),
  required_expertise: words.describe("A peer must have one of these."),
  project_id: z.string().max(128).optional().describe("A peer must work on this project."),
  priority: z.string().max(32).optional(),
  data: z.unknown().optional().describe("Goes into the session's first message."),
});
type Request = z.infer<typeof request>;

export const routes: Route<CollaborationDeps>[] = [
  defineRoute({
    id: "describeCollaboration",
    method: "GET",
    path: `${UCXI}/collaboration`,
    summary: "The roles and expertise that are online, and the sessions that are open",
    access: { verb: "list", resource: "coordinationsessions" },
    reply: enveloped(
      z.object({
        roles: strings,
        expertise: strings,
        active_sessions: z.array(z.object({ thread_id: z.string(), topic: z.string() })),
      }),
    ),
    async handle(call, { directory, sessions }: CollaborationDeps) {
      const online = (await peersFor(call, directory)).filter((peer) => peer.online);
      const active = sessions.list(call.namespace).filter(({ status }) => status.phase === "Active");
      return succeed(call, {
        roles: [...new Set(online.flatMap(({ role }) => role ?? []))].sort(),
        expertise: [...new Set(online.flatMap(({ expertise }) => expertise))].sort(),
        active_sessions: active.map(({ metadata, spec }) => ({
          thread_id: metadata.name,
          topic: spec.topic,
        })),
      });
    },
  }),
  defineRoute({
    id: "requestCollaboration",
    method: "POST",
    path: `${UCXI}/collaboration`,
    summary: "Open a session between the caller and the online peers that match",
    access: { verb: "create", resource: "coordinationsessions" },
    body: request,
    reply: enveloped(z.object({ thread_id: z.string(), participants: strings })),
    status: 201,
    async handle(call, { directory, sessions, audit }: CollaborationDeps) {
      const { namespace, caller, body } = call;
      const content = JSON.stringify(body);
      if (content.length > CONTENT_LIMIT)
        throw new GatewayError(413, `the request is over the limit of ${CONTENT_LIMIT} characters`);
      if (body.from_role && !(await call.may({ verb: "use", resource: "roles", name: body.from_role }))) {
        throw invalidRole("from_role", `${caller.username} does not hold the role ${body.from_role}`);
      }
      await call.require({ verb: "create", resource: "coordinationsessions/messages" });
      const others = (await peersFor(call, directory)).filter(
        ({ name }) => !directory.peerOf(caller, namespace, name),
      );
      const participants = choose(others, body).map(({ name }) => name);
      try {
        const topic = clip(
          [body.type, body.project_id && `on ${body.project_id}`, body.priority && `(${body.priority})`]
            .filter(Boolean)
            .join(" "),
        );
        const seats = [{ user: caller.username }, ...participants.map((peer) => ({ peer }))];
        const { name } = (await sessions.open(namespace, "collaboration", { topic, participants: seats }))
          .metadata;
        await sessions.speak(
          { caller, namespace, name, may: (permission) => call.may(permission) },
          { type: "question", content },
        );
        audit.post(namespace, {
          type: "collaboration_requested",
          data: { thread_id: name, by: caller.username, participants },
        });
        return succeed(call, { thread_id: name, participants }, true);
      } catch (cause) {
        if (cause instanceof GatewayError) throw cause;
        throw new GatewayError(500, "the session could not be opened; the operator's log has the cause", {
          code: "COLLABORATION_FAILED",
          cause,
        });
      }
    },
  }),
];

async function peersFor(call: Call, directory: PeerDirectory): Promise<PeerView[]> {
  await call.require({ verb: "list", resource: "peers" });
  if (directory.problem) throw new GatewayError(503, directory.problem);
  return directory.lookup(call.namespace);
}

function choose(peers: PeerView[], { to_roles, required_expertise, project_id }: Request): PeerView[] {
  const unknown = to_roles.find((wanted) => !peers.some(({ role }) => role === wanted));
  if (unknown) throw invalidRole("to_roles", `no other peer has the role ${unknown}`);
  const onProject = peers.filter(({ project }) => !project_id || project === project_id);
  if (project_id && onProject.length === 0) {
    throw new GatewayError(404, `no other peer works on the project ${project_id}`, {
      code: "PROJECT_NOT_FOUND",
    });
  }
  const chosen = onProject.filter(
    ({ online, role = "", expertise }) =>
      online &&
      (to_roles.length === 0 || to_roles.includes(role)) &&
      (required_expertise.length === 0 || required_expertise.some((one) => expertise.includes(one))),
  );
  if (chosen.length === 0)
    throw new GatewayError(404, "no peer that matches is online", {
      code: "EXPERTISE_NOT_AVAILABLE",
      retryable: true,
    });
  if (chosen.length >= MAX_SEATS)
    throw new GatewayError(
      422,
      `${chosen.length} peers match, and a session has ${MAX_SEATS} seats; ask more narrowly`,
    );
  return chosen;
}

function invalidRole(field: string, message: string): GatewayError {
  return new GatewayError(400, message, { code: "INVALID_ROLE", details: { field } });
}
