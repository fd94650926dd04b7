import { LISTED, listing, named, newestFirst, sessionRow } from "../../core/console/rows.ts";
import type { InboxRow, SessionDetail } from "../../core/console/views.ts";
import { homeNamespace } from "../../core/kube/access.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { isLogError } from "../../core/log/errors.ts";
import type { CoordinationSession } from "../../crds/schemas/session.ts";
import type { Call, Route } from "../http/route.ts";
import type { Sessions } from "../session/sessions.ts";
import { defineView, inScope, namedObject, namespaceOf, type Objects, scope } from "./view.ts";

export interface SessionViewDeps {
  objects: Objects<CoordinationSession>;
  sessions: Sessions;
}

async function hasSeat(call: Call, session: CoordinationSession): Promise<boolean> {
  const { caller } = call;
  const namespace = namespaceOf(session);
  for (const { user, peer, role } of session.spec.participants) {
    if (user === caller.username || (peer && homeNamespace(caller))) return true;
    if (role && (await call.may({ verb: "use", resource: "roles", name: role, namespace }))) return true;
  }
  return false;
}

/** The sessions whose messages are worth reading. Other people's votes, however many, take none of the places. */
export async function candidatesOf(call: Call, open: CoordinationSession[]): Promise<CoordinationSession[]> {
  const { Active = [], Escalated = [] } = Object.groupBy(open.toSorted(newestFirst), ({ status }) =>
    status.phase === "Escalated" ? "Escalated" : "Active",
  );
  const seated = new Set<CoordinationSession>();
  await concurrently(Active, 16, async (session) => (await hasSeat(call, session)) && seated.add(session));
  return [Active.filter((session) => seated.has(session)), Escalated].flatMap((some) =>
    some.slice(0, LISTED),
  );
}

async function wantedOf(
  call: Call,
  sessions: Sessions,
  session: CoordinationSession,
): Promise<InboxRow["wants"] | undefined> {
  const { namespace, name } = named(session);
  const may: Call["may"] = (permission) => call.may({ ...permission, namespace });
  const you = await sessions
    .partOf({ caller: call.caller, namespace, name, may }, session)
    // No vote counts in a Log that was tampered with, and it must not hide what waits in other namespaces.
    .catch((error: unknown) => (isLogError(error, "tampered") ? undefined : Promise.reject(error)));
  if (you?.maySettle) return "settlement";
  return you?.maySpeak && !you.vote ? "vote" : undefined;
}

export const routes: Route<SessionViewDeps>[] = [
  defineView({
    id: "viewSessions",
    path: "/sessions",
    summary: "the sessions that the caller may list",
    query: scope,
    show: async (call, { objects }: SessionViewDeps) =>
      listing((await inScope(call, objects)).sort(newestFirst), sessionRow),
  }),
  defineView({
    id: "viewInbox",
    path: "/inbox",
    summary: "the sessions that wait for the caller's vote or ruling",
    query: scope,
    async show(call, { objects, sessions }: SessionViewDeps): Promise<InboxRow[]> {
      const open = await inScope(call, objects, ({ status }) => status.phase !== "Resolved");
      const asked = await candidatesOf(call, open);
      const wanted = new Map<CoordinationSession, InboxRow["wants"] | undefined>();
      await concurrently(asked, 16, async (session) =>
        wanted.set(session, await wantedOf(call, sessions, session)),
      );
      return asked.flatMap((session) => {
        const wants = wanted.get(session);
        return wants ? [{ ...sessionRow(session), wants }] : [];
      });
    },
  }),
  defineView({
    id: "viewSession",
    path: "/namespaces/:namespace/sessions/:name",
    summary: "a session's terms and plan",
    access: { verb: "get", resource: "coordinationsessions" },
    show(call, { objects }: SessionViewDeps): SessionDetail {
      const { spec, status } = namedObject(call, objects);
      return { spec, status };
    },
  }),
];
