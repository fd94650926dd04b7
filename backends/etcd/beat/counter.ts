import { z } from "zod";
import type { Etcd } from "../client.ts";
import { keyOf } from "../keys.ts";
import { decodeRecord, encodeRecord } from "../records.ts";
import { put, unchanged } from "../transaction.ts";

const KEY = keyOf("beats");
const counter = z.object({ next: z.int() });

/** Takes `count` indexes that no leader has had, none below `least`, and gives the first. */
export async function reserveBeats(etcd: Etcd, count: number, least: number): Promise<number> {
  const entry = await etcd.get(KEY);
  const first = Math.max(least, entry ? decodeRecord(counter, entry).next : 0);
  const { succeeded } = await etcd.transact({
    when: [unchanged(KEY, entry?.modRevision ?? 0)],
    apply: [put(KEY, encodeRecord({ next: first + count }))],
  });
  if (!succeeded) throw new Error("another replica is reserving beats");
  return first;
}
