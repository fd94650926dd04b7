// What a page shows while its data is loading, missing or refused.
import type { ComponentChildren, JSX } from "preact";
import { messageOf } from "../../../core/lib/errors.ts";
import { ApiError, isTransient } from "../lib/api.ts";
import type { Live } from "../lib/live.ts";
import type { Parent } from "./basics.tsx";

export function Empty({ title, children }: Parent & { title: string }): JSX.Element {
  return (
    <div class="empty">
      <b>{title}</b>
      <p>{children}</p>
    </div>
  );
}

export function sentence(text: string): string {
  // A name, such as a user's, keeps its case.
  const capital = text.replace(
    /^(the|there|this|a|cannot|only|whoever|every|waits|needs|no|entry)\b/,
    (word) => word.charAt(0).toUpperCase() + word.slice(1),
  );
  return /[.!?]$/.test(capital) ? capital : `${capital}.`;
}

/** Why an action failed, if it did. */
export function Failure({ error }: { error: unknown }): JSX.Element | null {
  return error ? (
    <p class="notice bad" role="alert">
      {sentence(messageOf(error))}
    </p>
  ) : null;
}

function Problem({ error }: { error: unknown }): JSX.Element {
  const cause = sentence(messageOf(error));
  const status = error instanceof ApiError ? error.status : 0;
  if (status === 403)
    return <Empty title="You may not see this">{cause} Ask a cluster administrator for that right.</Empty>;
  if (status === 404)
    return <Empty title="Not found">{cause} It may have been deleted, or the link mistyped.</Empty>;
  if (!isTransient(error)) return <Empty title="That cannot be shown">{cause}</Empty>;
  return (
    <Empty title="Cannot load this just now">
      {cause} The console keeps trying; <code>tutti doctor</code> can say what is wrong.
    </Empty>
  );
}

/** Draws live data, or says why there is none. */
export function Loaded<T>({
  live: { data, error },
  children,
}: {
  live: Live<T>;
  children(data: T): ComponentChildren;
}): JSX.Element {
  if (data === undefined) {
    return error ? (
      <div role="alert">
        <Problem error={error} />
      </div>
    ) : (
      <p class="empty loading" role="status">
        Loading…
      </p>
    );
  }
  return (
    <>
      {error ? (
        <p class="notice warn" role="status">
          This is out of date: {messageOf(error)}. Trying again.
        </p>
      ) : null}
      {children(data)}
    </>
  );
}
