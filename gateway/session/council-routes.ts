// Sessions, in the route that CHORUS's clients know as councils.
import { z } from "zod";
import { roleName } from "../../crds/schemas/peer.ts";
import { MAX_SEATS } from "../../crds/schemas/session.ts";
import { broadcast } from "../../services/log/broadcast.ts";
import { type Logs, TUTTI_AUTHOR } from "../../services/log/logs.ts";
import { defineRoute, type Route } from "../http/route.ts";
import type { Sessions } from "./sessions.ts";

export interface CouncilDeps {
  sessions: Sessions;
  logs: Logs;
}

const request = z.object({
  project_name: z.string().min(1).max(253),
  repository: z.string().max(512).default(""),
  core_roles: z.array(roleName).min(1).max(MAX_SEATS),
});
const council = request.extend({ council_id: z.string().describe("The name of its CoordinationSession.") });

export const routes: Route<CouncilDeps>[] = [
  defineRoute({
    id: "formCouncil",
    method: "POST",
    path: "/api/v1/councils",
    summary: "Open a session with a seat for each role, and tell the peers on the topic `councils`",
    access: { verb: "create", resource: "coordinationsessions" },
    body: request,
    reply: council,
    status: 201,
    async handle({ namespace, body }, { sessions, logs }: CouncilDeps): Promise<z.infer<typeof council>> {
      const roles = [...new Set(body.core_roles)];
      const { metadata } = await sessions.open(namespace, "council", {
        topic: `Council for ${body.project_name}${body.repository && ` (${body.repository})`}`,
        participants: roles.map((role) => ({ role })),
      });
      const data = { ...body, core_roles: roles, council_id: metadata.name };
      await broadcast(logs, namespace, { author: TUTTI_AUTHOR, entry: { type: "councils", data } });
      return data;
    },
  }),
];
