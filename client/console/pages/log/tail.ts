import { useEffect, useRef, useState } from "preact/hooks";
import type { Named } from "../../../../core/console/views.ts";
import type { EntryPage } from "../../../../core/log/api.ts";
import type { Entry } from "../../../../core/log/entry.ts";
import { EventParser } from "../../../sdk/events.ts";
import { call, isTransient, json, native } from "../../lib/api.ts";
import type { Live } from "../../lib/live.ts";
import { useStore, visible } from "../../lib/store.ts";

export const KEPT = 500;
const RETRY_MS = 1000;
const DRAW_MS = 200;
/** Three of the gateway's heartbeats. */
const SILENCE_MS = 15_000;

async function* stream(path: string, stop: AbortSignal): AsyncGenerator<Entry[]> {
  const silent = new AbortController();
  const expect = (): ReturnType<typeof setTimeout> => setTimeout(() => silent.abort(), SILENCE_MS);
  let timer = expect();
  try {
    const { body } = await call(path, { signal: AbortSignal.any([stop, silent.signal]) });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    const parser = new EventParser();
    for (let read = await reader?.read(); read && !read.done; read = await reader?.read()) {
      clearTimeout(timer);
      timer = expect();
      // After an `error` event the stream ends, and the next call hears the cause if it lasts.
      yield parser
        .push(read.value)
        .flatMap(({ event, data }) => (event === "error" ? [] : [JSON.parse(data)]));
    }
  } finally {
    clearTimeout(timer);
  }
}

/** Where to read on from. What is on show is dropped if there would be a gap after it, or the Log is a new one. */
async function resume(
  sizePath: string,
  kept: Entry[] | undefined,
): Promise<{ start: number; kept: Entry[] | undefined }> {
  const { total, firstIndex } = await json<EntryPage>(sizePath);
  const next = (kept?.at(-1)?.index ?? -1) + 1;
  const start = Math.max(firstIndex, total - KEPT, next > total ? 0 : next);
  if (kept && start === next) return { start, kept };
  return { start, kept: start < total ? undefined : [] };
}

/** A Log's newest entries, oldest first, for as long as it is `following` and in view. */
export function useTail({ namespace, name }: Named, following: boolean): Live<Entry[]> {
  const [state, setState] = useState<Live<Entry[]>>({});
  const kept = useRef<Entry[] | undefined>(undefined);
  const watching = useStore(visible) && following;

  useEffect(() => {
    if (!watching) return;
    const stop = new AbortController();
    const path = ["logs", name, "entries"];
    let error: unknown;
    const follow = async (): Promise<void> => {
      const resumed = await resume(native(namespace, path, { end: 0 }), kept.current);
      kept.current = resumed.kept;
      const query = { start: resumed.start, follow: "true" };
      for await (const entries of stream(native(namespace, path, query), stop.signal)) {
        error = undefined;
        if (entries.length > 0) kept.current = [...(kept.current ?? []), ...entries].slice(-KEPT);
      }
    };
    const persist = (): void => {
      if (stop.signal.aborted) return;
      follow()
        .catch((failure: unknown) => {
          error = failure;
          if (!isTransient(failure)) kept.current = undefined;
        })
        .finally(() => setTimeout(persist, RETRY_MS));
    };
    // However fast entries come, they are drawn only a few times a second.
    const drawing = setInterval(
      () =>
        setState((last) =>
          last.data === kept.current && last.error === error ? last : { data: kept.current, error },
        ),
      DRAW_MS,
    );
    persist();
    return () => {
      stop.abort();
      clearInterval(drawing);
    };
  }, [namespace, name, watching]);

  return state;
}
