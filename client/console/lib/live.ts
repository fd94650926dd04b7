import { useEffect, useRef, useState } from "preact/hooks";
import { call, isTransient } from "./api.ts";
import { Store, useStore, visible } from "./store.ts";

export interface Live<T> {
  data?: T | undefined;
  /** With `data`, a passing failure that leaves it out of date. */
  error?: unknown;
}

interface Options<T> {
  everyMs?: number;
  namespace?: string;
  /** For what takes more than one call. */
  load?: () => Promise<T>;
  /** Shows the last path's data until this one's is in, as when a filter changes. */
  keep?: boolean;
  /** Asks again at once whenever this changes. */
  cue?: unknown;
}

const RETRY_MS = 3000;
const writes = new Store(0);

/** Asks for a path again and again while the tab is in view. What has not changed costs a 304, and no drawing. */
export function useLive<T>(
  path: string | undefined,
  { everyMs = 1000, namespace, load, keep, cue }: Options<T> = {},
): Live<T> {
  const key = `${namespace} ${path}`;
  const [state, setState] = useState<Live<T> & { key?: string }>({});
  const watching = useStore(visible);
  const written = useStore(writes);

  useEffect(() => {
    if (!path) return;
    let known: string | undefined;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let wanted = true;
    const ask = async (): Promise<Live<T> | undefined> => {
      if (load) return { data: await load() };
      const reply = await call(path, { known, namespace });
      known = reply.headers.get("etag") ?? undefined;
      return reply.status === 304 ? undefined : { data: await reply.json() };
    };
    // Each returns the pause before the next call.
    const show = (news: Live<T> | undefined): number => {
      if (wanted && news) setState({ key, ...news });
      return everyMs;
    };
    const fail = (error: unknown): number => {
      known = undefined;
      if (!isTransient(error)) return show({ error });
      if (wanted) setState((last) => ({ key, error, data: last.key === key ? last.data : undefined }));
      return Math.min(everyMs, RETRY_MS);
    };
    const poll = async (): Promise<void> => {
      const pauseMs = await ask().then(show, fail);
      if (wanted && watching) timer = setTimeout(() => void poll(), pauseMs);
    };
    void poll();
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [key, watching, written, cue]);

  return state.key === key || keep ? state : {};
}

export interface Action<Input, Output> extends Live<Output> {
  busy: boolean;
  run(input: Input): void;
}

/** Something that a person sets off, one at a time. Whatever is live is asked for again once it ends. */
export function useAction<Input = void, Output = void>(
  work: (input: Input) => Promise<Output>,
): Action<Input, Output> {
  const [state, setState] = useState<Live<Output>>({});
  const busy = useRef(false);
  const finish = (outcome: Live<Output>): void => {
    busy.current = false;
    setState(outcome);
    writes.set(writes.value + 1);
  };
  const run = (input: Input): void => {
    if (busy.current) return;
    busy.current = true;
    setState({});
    work(input).then(
      (data) => finish({ data }),
      (error: unknown) => finish({ error }),
    );
  };
  return { ...state, busy: busy.current, run };
}
