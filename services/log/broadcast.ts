// A namespace's topics share one Log, in which the topic is the entry's type.
import type { EntryRef, NewEntry } from "../../core/log/entry.ts";
import { BROADCAST_LOG } from "../../crds/schemas/log.ts";
import type { Logs, OpenLog } from "./logs.ts";

const KEPT = { retention: { maxAge: "1h", maxBytes: "256Mi" }, deletionPolicy: "Delete" } as const;

export function openBroadcast(logs: Logs, namespace: string): Promise<OpenLog> {
  return logs.ensure({ namespace, name: BROADCAST_LOG }, KEPT);
}

export async function broadcast(
  logs: Logs,
  namespace: string,
  { author, entry }: { author: string; entry: NewEntry },
): Promise<EntryRef | undefined> {
  await openBroadcast(logs, namespace);
  return (
    await logs.append({ namespace, name: BROADCAST_LOG }, { author, entries: [entry], system: true })
  )[0];
}
