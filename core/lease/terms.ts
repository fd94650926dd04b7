// What a Lease object allows, read from its spec and licence.
import type { Lease } from "../../crds/schemas/lease.ts";
import { parseDuration } from "../lib/duration.ts";
import { whyClosed } from "./license.ts";
import type { Terms } from "./queue.ts";

export function termsOf({ metadata, spec, status }: Lease, now: number): Terms {
  const claims = spec.claims?.map(({ holder }) => holder);
  const terms = { uid: metadata.uid, claims, mode: spec.mode, ttlSeconds: parseDuration(spec.ttl) / 1000 };
  if (!spec.license) return { ...terms, capacity: spec.capacity };
  const closed = whyClosed(spec.license.authority, status.license, now);
  return { ...terms, capacity: status.license?.capacity ?? 0, closed };
}
