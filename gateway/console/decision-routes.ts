import { z } from "zod";
import { boardOf } from "../../core/console/decision.ts";
import type { DecisionBoard } from "../../core/console/views.ts";
import { requireEntry } from "../../core/decision/walk.ts";
import { type DecisionDeps, requesterOf } from "../decision/records.ts";
import type { Route } from "../http/route.ts";
import type { Sessions } from "../session/sessions.ts";
import { defineView } from "./view.ts";

export interface DecisionViewDeps {
  decisions: DecisionDeps;
  sessions: Sessions | undefined;
}

export const routes: Route<DecisionViewDeps>[] = [
  defineView({
    id: "viewDecisions",
    path: "/namespaces/:namespace/decisions",
    summary: "the timeline, policies and provenance graph that the caller's roles may see",
    access: { verb: "list", resource: "decisionrecords" },
    query: z.object({ focus: z.string().min(1).max(253).optional().describe("A record's name or id.") }),
    async show(call, { decisions, sessions }: DecisionViewDeps): Promise<DecisionBoard> {
      const { namespace, reader } = await requesterOf(call, decisions, undefined);
      const seesSessions = await call.may({ verb: "list", resource: "coordinationsessions" });
      const awaited = (sessions && seesSessions ? sessions.list(namespace) : []).flatMap(
        ({ spec, status }) => (spec.approval && status.phase !== "Resolved" ? [spec.approval.policy] : []),
      );
      const view = decisions.records.view(namespace, reader);
      const { focus } = call.query;
      return boardOf(view, { awaited, focus: focus ? requireEntry(view, focus) : undefined });
    },
  }),
];
