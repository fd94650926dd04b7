import { z } from "zod";
import * as api from "../../core/decision/api.ts";
import type { CatalogEntry } from "../../core/decision/entry.ts";
import { ID_PREFIX } from "../../core/decision/id.ts";
import { asReference, fromSlurp, slurpMetadata, slurpRecord, toSlurp } from "../../core/decision/slurp.ts";
import type { CatalogView } from "../../core/decision/view.ts";
import { requireEntry, walk } from "../../core/decision/walk.ts";
import { RECORDED_BY } from "../../crds/schemas/decision.ts";
import { Content, JSON_TYPE } from "../http/replies.ts";
import { defineRoute, type Route } from "../http/route.ts";
import { createRecord, type DecisionDeps, requesterOf } from "./records.ts";

const NATIVE = "/v1/namespaces/:namespace/decisions";
const LIST = { verb: "list", resource: "decisionrecords" };
const CREATE = { verb: "create", resource: "decisionrecords" };

/** The three questions, which CHORUS's clients ask under `/decision`. */
function questions(
  root: string,
  suffix: string,
  named: (reference: string) => string,
): Route<DecisionDeps>[] {
  return [
    defineRoute({
      id: `walkDecisions${suffix}`,
      method: "POST",
      path: `${root}/walk`,
      summary: "A record's ancestors or descendants",
      access: LIST,
      body: api.walkRequest,
      reply: api.walkReply,
      async handle(call, decisions: DecisionDeps): Promise<api.WalkReply> {
        const { namespace, reader } = await requesterOf(call, decisions, call.body.role);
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
      body: api.checkRequest,
      reply: api.checkReply,
      handle: async (call, decisions: DecisionDeps) =>
        decisions.adviser.check(await requesterOf(call, decisions, call.body.role), call.body.query),
    }),
    defineRoute({
      id: `bundleDecisions${suffix}`,
      method: "POST",
      path: `${root}/bundle`,
      summary: "A signed briefing on a record or a question, of at most 40 KB",
      access: LIST,
      body: api.bundleRequest,
      reply: api.bundleReply,
      async handle(call, decisions: DecisionDeps): Promise<api.Bundle> {
        const { start_id, role } = call.body;
        const request = { ...call.body, start_id: start_id && named(start_id) };
        return decisions.adviser.bundle(await requesterOf(call, decisions, role), request);
      },
    }),
  ];
}

function reading(
  route: Pick<Route, "id" | "summary" | "reply"> & { path: `${string}/:id` },
  present: (view: CatalogView, entry: CatalogEntry) => unknown,
): Route<DecisionDeps> {
  return defineRoute({
    ...route,
    method: "GET",
    access: LIST,
    query: api.readQuery,
    async handle(call, decisions: DecisionDeps): Promise<unknown> {
      const { namespace, reader } = await requesterOf(call, decisions, call.query.role);
      const view = decisions.records.view(namespace, reader);
      const { id = "" } = call.params as { id?: string };
      return present(view, requireEntry(view, asReference(id)));
    },
  });
}

function nativeForm(view: CatalogView, entry: CatalogEntry): api.RecordReply {
  const { id, name, record } = entry;
  return {
    id,
    name,
    state: api.lower(view.stateOf(entry)),
    recorded_by: record.metadata.annotations?.[RECORDED_BY],
    superseded_by: view.successorsOf(entry).map((successor) => successor.name),
    spec: record.spec,
  };
}

function stored({ entry: { id, name }, created }: { entry: CatalogEntry; created: boolean }): Content {
  return new Content(JSON.stringify({ id, name, created }), JSON_TYPE, { status: created ? 201 : 200 });
}

const slurpReply = z.looseObject({ id: z.string(), name: z.string(), statement: z.string() });

export const routes: Route<DecisionDeps>[] = [
  ...questions(NATIVE, "", (reference) => reference),
  ...questions("/decision", "ForChorus", asReference),
  defineRoute({
    id: "recordDecision",
    method: "POST",
    path: NATIVE,
    summary: "Makes a DecisionRecord in the caller's name",
    access: CREATE,
    body: api.recordRequest,
    reply: api.storedReply,
    status: 201,
    handle: async (call, decisions: DecisionDeps) => stored(await createRecord(call, decisions, call.body)),
  }),
  defineRoute({
    id: "ingestDecision",
    method: "POST",
    path: "/slurp/ingest",
    summary: "Makes a DecisionRecord from SLURP's form of one",
    access: CREATE,
    body: slurpRecord,
    reply: api.storedReply,
    status: 201,
    async handle(call, decisions: DecisionDeps): Promise<Content> {
      const given = asReference(call.body.id ?? "");
      const name = given === "" || given.startsWith(ID_PREFIX) ? undefined : given;
      return stored(await createRecord(call, decisions, { name, spec: fromSlurp(call.body) }));
    },
  }),
  reading(
    { id: "getDecision", path: `${NATIVE}/:id`, summary: "A record, by name or id", reply: api.recordReply },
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
