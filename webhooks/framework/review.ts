import { z } from "zod";
import { userInfo } from "../../backends/kube/reviewer.ts";
import { describeRefusal, type Permission, type User } from "../../core/kube/access.ts";
import { describeIssues } from "../../core/lib/errors.ts";
import { clip } from "../../crds/fields.ts";
import { stringMap } from "../../crds/kubernetes/resource.ts";
import type { Admission, Check, Submitted, Webhook } from "./webhook.ts";

export const admissionRequest = z.object({
  uid: z.string(),
  operation: z.enum(["CREATE", "UPDATE", "DELETE"]),
  namespace: z.string().default(""),
  userInfo,
  object: z.unknown().optional(),
  oldObject: z.unknown().optional(),
});
export type AdmissionRequest = z.infer<typeof admissionRequest>;

export interface Verdict {
  allowed: boolean;
  warnings?: string[];
  status?: { code: number; reason: string; message: string };
  patchType?: "JSONPatch";
  patch?: string;
}

export interface Authorizer {
  /** The operator's own username. */
  operator: string;
  allows(user: User, permission: Permission): Promise<boolean>;
}

const MAX_SHOWN = 10;
const envelope = z.object({
  metadata: z.object({
    name: z.string().default(""),
    labels: stringMap.optional(),
    annotations: stringMap.optional(),
  }),
  spec: z.unknown().optional(),
});

export function refusal(code: number, reason: string, message: string): Verdict {
  return { allowed: false, status: { code, reason, message } };
}

/** Runs a webhook's checks on one request. */
export async function review<Spec>(
  { webhook, checks }: { webhook: Webhook<Spec>; checks: Check<Spec>[] },
  request: AdmissionRequest,
  authorizer: Authorizer,
): Promise<Verdict> {
  const { operation, namespace, userInfo: author } = request;
  const object = read(webhook, operation === "DELETE" ? request.oldObject : request.object);
  if (object instanceof z.ZodError) {
    // Mutation comes before the API server's own validation, which words these problems better.
    return webhook.mutating ? { allowed: true } : refusal(400, "BadRequest", describeIssues(object, "spec"));
  }
  const previous = operation === "UPDATE" ? read(webhook, request.oldObject) : undefined;
  if (previous instanceof z.ZodError) {
    return refusal(
      400,
      "BadRequest",
      `the stored object is malformed, so delete it: ${describeIssues(previous, "spec")}`,
    );
  }

  const problems = new Set<string>();
  const warnings = new Set<string>();
  const annotations: Record<string, string> = {};
  let forbidden = false;
  const admission: Admission<Spec> = {
    operation,
    namespace,
    name: object.metadata.name,
    object,
    previous,
    author,
    byOperator: author.username === authorizer.operator,
    deny: (field, message) => void problems.add(clip(`${field}: ${message}`)),
    // The API server drops a warning that holds a control character.
    warn: (message) => void warnings.add(clip(message.replace(/\p{Cc}+/gu, " "))),
    authorMay: (permission) =>
      authorizer.allows(author, { ...permission, namespace: permission.namespace ?? namespace }),
    async requireOfAuthor(field, permission) {
      if (await admission.authorMay(permission)) return;
      forbidden = true;
      admission.deny(
        field,
        describeRefusal(author, { ...permission, namespace: permission.namespace ?? namespace }),
      );
    },
    annotate(key, value) {
      if (!webhook.mutating) throw new Error("only a mutating webhook can annotate");
      annotations[key] = value;
    },
  };
  await Promise.all(checks.map((check) => check(admission)));

  if (problems.size > 0) {
    const more = problems.size > MAX_SHOWN ? `; and ${problems.size - MAX_SHOWN} more` : "";
    const message = `${[...problems].slice(0, MAX_SHOWN).join("; ")}${more}`;
    return forbidden ? refusal(403, "Forbidden", message) : refusal(400, "BadRequest", message);
  }
  return { allowed: true, warnings: [...warnings].slice(0, MAX_SHOWN), ...patchOf(object, annotations) };
}

function read<Spec>({ kind }: Webhook<Spec>, raw: unknown): Submitted<Spec> | z.ZodError {
  const { metadata, spec } = envelope.parse(raw);
  const parsed = kind.spec.safeParse(spec);
  return parsed.success ? { metadata, spec: parsed.data } : parsed.error;
}

function patchOf({ metadata }: Submitted<unknown>, added: Record<string, string>): Partial<Verdict> {
  if (Object.entries(added).every(([key, value]) => metadata.annotations?.[key] === value)) return {};
  const patch = [{ op: "add", path: "/metadata/annotations", value: { ...metadata.annotations, ...added } }];
  return { patchType: "JSONPatch", patch: Buffer.from(JSON.stringify(patch)).toString("base64") };
}
