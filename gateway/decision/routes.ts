import { z } from "zod";
import * as wire from "../../core/decision/api.ts";
import type { Entry } from "../../core/decision/entry.ts";
import { ID_PREFIX } from "../../core/decision/id.ts";
import { asReference, fromSlurp, slurpMetadata, slurpRecord, toSlurp } from "../../core/decision/slurp.ts";
import type { View } from "../../core/decision/view.ts";
import { requireEntry, walk } from "../../core/decision/walk.ts";
import { RECORDED_BY } from "../../crds/schemas/decision.ts";
import { Content, JSON_TYPE } from "../http/replies.ts";
import { defineRoute, type Route } from "../http/route.ts";
import { askerOf, createRecord, type Decisions } from "./records.ts";

const NATIVE = "/v1/namespaces/:namespace/decisions";
const LIST = { verb: "list", resource: "decisionrecords" };
const CREATE = { verb: "create", resource: "decisionrecords" };

/** The three questions, which CHORUS's clients ask under `/decision`. */
function questions(root: string, suffix: string, named: (reference: string) => string): Route<Decisions>[] {
  return [
    defineRoute({
      id: `walkDecisions${suffix}`,
      method: "POST",
      path: `${root}/walk`,
      summary: "A record's ancestors or descendants",
      access: LIST,
      body: wire.walkRequest,
      reply: wire.walkReply,
      async handle(call, decisions: Decisions): Promise<wire.WalkReply> {
        const { namespace, reader } = await askerOf(call, decisions, call.body.role);
        const { start_id } = call.body;
        return {
          ...walk(decisions.records.view(namespace, reader), { ...call.body, start_id: named(start_id) }),
          start_id,
        };
      },
    }),
    defineRoute({
      id: `checkDecisions${suffix}`,
      method: "POST",
      path: `${root}/check`,
      summary: "Whether an idea was rejected, superseded or failed before",
      access: LIST,
      body: wire.checkRequest,
      reply: wire.checkReply,
      handle: async (call, decisions: Decisions) =>
        decisions.adviser.check(await askerOf(call, decisions, call.body.role), call.body.query),
    }),
    defineRoute({
      id: `bundleDecisions${suffix}`,
      method: "POST",
      path: `${root}/bundle`,
      summary: "A signed briefing on a record or a question, of at most 40 KB",
      access: LIST,
      body: wire.bundleRequest,
      reply: wire.bundleReply,
      async handle(call, decisions: Decisions): Promise<wire.Bundle> {
        const { start_id, role } = call.body;
        const request = { ...call.body, start_id: start_id && named(start_id) };
        return decisions.adviser.bundle(await askerOf(call, decisions, role), request);
      },
    }),
  ];
}

function reading(
  route: Pick<Route, "id" | "summary" | "reply"> & { path: `${string}/:id` },
  present: (view: View, entry: Entry) => unknown,
): Route<Decisions> {
  return defineRoute({
    ...route,
    method: "GET",
    access: LIST,
    query: wire.readQuery,
    async handle(call, decisions: Decisions): Promise<unknown> {
      const { namespace, reader } = await askerOf(call, decisions, call.query.role);
      const view = decisions.records.view(namespace, reader);
      const { id = "" } = call.params as { id?: string };
      return present(view, requireEntry(view, asReference(id)));
    },
  });
}

function nativeForm(view: View, entry: Entry): wire.RecordReply {
  const { id, name, record } = entry;
  return {
    id,
    name,
    state: wire.lower(view.stateOf(entry)),
    recorded_by: record.metadata.annotations?.[RECORDED_BY],
    superseded_by: view.successorsOf(entry).map((successor) => successor.name),
    spec: record.spec,
  };
}

function stored({ entry: { id, name }, created }: { entry: Entry; created: boolean }): Content {
  return new Content(JSON.stringify({ id, name, created }), JSON_TYPE, { status: created ? 201 : 200 });
}

const slurpReply = z.looseObject({ id: z.string(), name: z.string(), statement: z.string() });

export const routes: Route<Decisions>[] = [
  ...questions(NATIVE, "", (reference) => reference),
  ...questions("/decision", "ForChorus", asReference),
  defineRoute({
    id: "recordDecision",
    method: "POST",
    path: NATIVE,
    summary: "Makes a DecisionRecord in the caller's name",
    access: CREATE,
    body: wire.recordRequest,
    reply: wire.storedReply,
    status: 201,
    handle: async (call, decisions: Decisions) => stored(await createRecord(call, decisions, call.body)),
  }),
  defineRoute({
    id: "ingestDecision",
    method: "POST",
    path: "/slurp/ingest",
    summary: "Makes a DecisionRecord from SLURP's form of one",
    access: CREATE,
    body: slurpRecord,
    reply: wire.storedReply,
    status: 201,
    async handle(call, decisions: Decisions): Promise<Content> {
      const given = asReference(call.body.id ?? "");
      const name = given === "" || given.startsWith(ID_PREFIX) ? undefined : given;
      return stored(await createRecord(call, decisions, { name, spec: fromSlurp(call.body) }));
    },
  }),
  reading(
    { id: "getDecision", path: `${NATIVE}/:id`, summary: "A record, by name or id", reply: wire.recordReply },
    nativeForm,
  ),
  reading(
    {
      id: "getDecisionMetadata",
      path: "/slurp/metadata/:id",
      summary: "A record without its long texts",
      reply: slurpReply,
    },
    slurpMetadata,
  ),
  reading(
    {
      id: "getDecisionContext",
      path: "/slurp/context/:id",
      summary: "A whole record in SLURP's form",
      reply: slurpReply,
    },
    toSlurp,
  ),
];
