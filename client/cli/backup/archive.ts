// The file that `tutti backup save` writes. Every later release must read it.
import { z } from "zod";
import { describeIssues, messageOf } from "../../../core/lib/errors.ts";
import { stringMap } from "../../../crds/kubernetes/resource.ts";

export const BACKUP_FORMAT = 1;

/** An object as the API server gave it, less the metadata that it sets by itself. */
export const savedObject = z.looseObject({
  metadata: z.object({
    name: z.string(),
    namespace: z.string().optional(),
    uid: z.string(),
    labels: stringMap.optional(),
    annotations: stringMap.optional(),
    ownerReferences: z.array(z.looseObject({ uid: z.string() })).optional(),
  }),
  status: z.unknown().optional(),
});
export type SavedObject = z.infer<typeof savedObject>;

const archive = z.object({
  format: z.literal(BACKUP_FORMAT),
  release: z.string(),
  savedAt: z.string(),
  namespaces: z.array(savedObject),
  /** Of the operator's namespace. */
  secrets: z.array(savedObject),
  /** By kind, each oldest first. */
  objects: z.record(z.string(), z.array(savedObject)),
});
export type Archive = z.infer<typeof archive>;

export function parseArchive(text: string): Archive {
  let json: unknown;
  try {
    json = JSON.parse(text.replace(/^\uFEFF/, ""));
  } catch (error) {
    // Not the parser's own message, which quotes the file, and so perhaps a secret.
    throw new Error(
      `the backup is not JSON, or was cut short${messageOf(error).match(/ at position \d+/)?.[0] ?? ""}`,
    );
  }
  const format = z.object({ format: z.int() }).safeParse(json).data?.format ?? 0;
  if (format > BACKUP_FORMAT) {
    throw new Error(
      `the backup has format ${format}, and this release reads up to ${BACKUP_FORMAT}; upgrade Tutti`,
    );
  }
  const parsed = archive.safeParse(json);
  if (!parsed.success) throw new Error(`this is not a backup of Tutti: ${describeIssues(parsed.error)}`);
  return parsed.data;
}
