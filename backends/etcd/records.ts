// How any value is stored in etcd, with the version of its format.
import { z } from "zod";
import { jsonOrUndefined } from "../../core/lib/json.ts";

/** The version of everything that Tutti keeps in etcd. */
const ETCD_FORMAT = 1;

const Versioned = z.object({ format: z.int().positive() });

/** A stored value that this release must not act on or overwrite. */
export class UnreadableRecordError extends Error {}

export function encodeRecord(fields: object): string {
  return JSON.stringify({ format: ETCD_FORMAT, ...fields });
}

export function decodeRecord<T>(schema: z.ZodType<T>, { key, value }: { key: string; value: string }): T {
  const json = jsonOrUndefined(value);
  const format = Versioned.safeParse(json).data?.format;
  if (format !== undefined && format > ETCD_FORMAT) {
    throw new UnreadableRecordError(
      `${key} in etcd has format ${format}, and this release reads up to ${ETCD_FORMAT}; upgrade Tutti`,
    );
  }
  const record = schema.safeParse(json);
  if (format === undefined || !record.success) {
    throw new UnreadableRecordError(`${key} in etcd is not a record that Tutti wrote`);
  }
  return record.data;
}
