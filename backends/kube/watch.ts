import { z } from "zod";
import type { Resource } from "../../crds/kubernetes/resource.ts";
import { type KubeClient, pathOf, type Scope } from "./client.ts";
import { KubeError } from "./errors.ts";

const watchEvent = z.object({
  type: z.enum(["ADDED", "MODIFIED", "DELETED", "BOOKMARK", "ERROR"]),
  object: z.unknown(),
});
export type WatchEvent = z.infer<typeof watchEvent>;

const failure = z.object({ code: z.number() });

/** A quiet kind gets no bookmarks, so silence need not be a dead connection. Watching again tells which it is. */
const SILENCE_MS = 150_000;

interface Watch extends Scope {
  resourceVersion: string;
  signal: AbortSignal;
  silenceMs?: number;
}

/** The events after a resourceVersion, until the watch ends or goes silent. Throws status 410 when that is too old. */
export async function* watch(
  kube: KubeClient,
  resource: Resource<unknown>,
  { namespace, signal, silenceMs = SILENCE_MS, ...query }: Watch,
): AsyncGenerator<WatchEvent> {
  const body = await kube.transport.stream({
    method: "GET",
    path: pathOf(resource, { namespace }),
    query: {
      ...query,
      watch: true,
      allowWatchBookmarks: true,
      timeoutSeconds: 300 + Math.floor(Math.random() * 300),
    },
    signal,
  });
  const silent = new Error("the watch went silent");
  const silence = setTimeout(() => body.destroy(silent), silenceMs);
  const decoder = new TextDecoder();
  let unfinished = "";
  try {
    for await (const chunk of body) {
      silence.refresh();
      const lines = (unfinished + decoder.decode(chunk, { stream: true })).split("\n");
      unfinished = lines.pop() ?? "";
      for (const line of lines) {
        const event = watchEvent.parse(JSON.parse(line));
        if (event.type === "ERROR")
          throw new KubeError(failure.parse(event.object).code, JSON.stringify(event.object));
        yield event;
      }
    }
  } catch (error) {
    if (error !== silent) throw error;
  } finally {
    clearTimeout(silence);
  }
}
