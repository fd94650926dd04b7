// What the native routes, the CHORUS ones and the MCP tools share.
import { z } from "zod";
import type { KubeClient } from "../../backends/kube/client.ts";
import { hasStatus, unless } from "../../backends/kube/errors.ts";
import type { CatalogEntry } from "../../core/decision/entry.ts";
import { recordId } from "../../core/decision/id.ts";
import { nameFor } from "../../core/decision/slurp.ts";
import { NoSuchRecord } from "../../core/decision/walk.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { APPROVE, rightsFor } from "../../core/policy/rights.ts";
import { objectName } from "../../crds/fields.ts";
import {
  type DecisionDraft,
  decisionRecords,
  decisionSpec,
  MAY_SUPERSEDE_POLICIES,
  RECORDED_BY,
} from "../../crds/schemas/decision.ts";
import type { Adviser, Requester } from "../../services/decision/adviser.ts";
import type { RecordIndex } from "../../services/decision/record-index.ts";
import { GatewayError, type Translate } from "../http/errors.ts";
import { parseInput } from "../http/json.ts";
import type { Call } from "../http/route.ts";

export interface DecisionDeps {
  records: RecordIndex;
  adviser: Adviser;
  kube: KubeClient;
}

export type RecordCall = Pick<Call, "namespace" | "caller" | "may" | "require">;

const MAX_ROLES_TRIED = 256;
const newRecord = z.object({
  name: objectName.optional(),
  spec: decisionSpec.refine(isUnicode, "must be Unicode text, with no half of a surrogate pair"),
});

function isUnicode(value: unknown): boolean {
  if (typeof value === "string") return value.isWellFormed();
  return typeof value !== "object" || Object.values(value ?? {}).every(isUnicode);
}

/** The caller, reading as the role that they name, or else as all that they hold. */
export async function requesterOf(
  call: RecordCall,
  { records }: DecisionDeps,
  role: string | undefined,
): Promise<Requester> {
  const { namespace } = call;
  const holds = (name: string): Promise<boolean> => call.may({ verb: "use", resource: "roles", name });
  if (role) {
    if (await holds(role)) return { namespace, reader: [role] };
    const message = `${call.caller.username} does not hold the role ${role} in the namespace ${namespace}`;
    throw new GatewayError(403, message, { details: { field: "role" } });
  }
  const named = records.catalogs.catalog(namespace).audiences.roles();
  if (named.length > MAX_ROLES_TRIED) {
    throw new GatewayError(400, "this namespace has too many roles to try them all: name one", {
      code: "INVALID_ROLE",
    });
  }
  const held: string[] = [];
  await concurrently(named, 16, async (name) => (await holds(name)) && held.push(name));
  return { namespace, reader: held.sort() };
}

/** Makes a record in the caller's name, who must be allowed to `create` them. Making the same one again is harmless. */
export async function createRecord(
  call: RecordCall,
  { records, kube }: DecisionDeps,
  wanted: { name?: string | undefined; spec: DecisionDraft },
): Promise<{ entry: CatalogEntry; created: boolean }> {
  const { namespace } = call;
  const { spec, name = nameFor(spec) } = parseInput(newRecord, wanted, "body");
  const needed = rightsFor(records.view(namespace), name, spec);
  if (needed) await call.require(needed.permission);
  const annotations: Record<string, string> = { [RECORDED_BY]: call.caller.username };
  if (spec.provenance?.supersedes?.length)
    annotations[MAY_SUPERSEDE_POLICIES] = String(await call.may(APPROVE));
  const manifest = { metadata: { namespace, name, annotations }, spec: wanted.spec };
  const created = await unless(kube.create(decisionRecords, manifest, { fieldValidation: "Strict" }), 409);
  const record = created ?? (await kube.get(decisionRecords, { namespace, name }));
  if (!record || recordId(record.spec) !== recordId(spec)) {
    throw new GatewayError(409, `the name ${name} is taken, and a record never changes: use a new name`);
  }
  records.objects.absorb(record);
  const entry = records.entryOf(record);
  if (!entry)
    throw new GatewayError(409, `the DecisionRecord ${name} was deleted at once`, { retryable: true });
  return { entry, created: created !== undefined };
}

/** Kubernetes' answer to a record or a session that was made for a caller. */
export const translateRefusal: Translate = (error) => {
  if (hasStatus(error, 404)) return new GatewayError(404, error.message);
  if (hasStatus(error, 400, 403, 413, 422)) return new GatewayError(422, error.message);
  if (hasStatus(error, 429, 500, 503, 504))
    return new GatewayError(503, "Kubernetes did not take it", { cause: error });
  return undefined;
};

export const translateDecisionError: Translate = (error) =>
  error instanceof NoSuchRecord ? new GatewayError(404, error.message) : translateRefusal(error);
