// The small components that most pages use.
import { type ComponentChildren, Fragment, type JSX } from "preact";
import { useEffect } from "preact/hooks";
import type { Listing, Named } from "../../../core/console/views.ts";
import { isAddress, routeOfAddress } from "../lib/address.ts";
import { number, relative } from "../lib/format.ts";
import { href } from "../lib/route.ts";
import { Store, useStore } from "../lib/store.ts";

export interface Parent {
  children?: ComponentChildren;
}

type Tone = "good" | "warn" | "bad" | "info" | "plain";

const TONES: [Tone, RegExp][] = [
  ["good", /^(running|ready|online|approved|active|agree|agreement|started|succeeded)$/i],
  ["warn", /^(pending|cordoned|escalated|escalation|proposed|concern|awaited|preempted)$/i],
  ["bad", /^(failed|notready|rejected|reject|rejection|hung|disconnected|tampered|deny)$/i],
  ["info", /^(starting|open|proposal|admitted)$/i],
];

export function toneOf(word: string): Tone {
  return TONES.find(([, words]) => words.test(word))?.[0] ?? "plain";
}

export function Badge({ word, tone = toneOf(word) }: { word: string; tone?: Tone }): JSX.Element {
  return <span class={`badge ${tone}`}>{word}</span>;
}

export function Heading({
  title,
  above,
  children,
}: Parent & { title: string; above?: ComponentChildren }): JSX.Element {
  useEffect(() => {
    document.title = `${title} · Tutti`;
  }, [title]);
  return (
    <div class="heading">
      <div>
        {above && <p class="muted">{above}</p>}
        <h1>{title}</h1>
      </div>
      {children}
    </div>
  );
}

/** Above an object's name: the list that it is from, and its namespace. */
export function Breadcrumbs({ list, namespace }: { list: string; namespace: string }): JSX.Element {
  return (
    <>
      <a href={href([list.toLowerCase()])}>{list}</a> / {namespace}
    </>
  );
}

export function Card({
  title,
  tools,
  children,
}: Parent & { title: string; tools?: ComponentChildren }): JSX.Element {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {tools}
      </header>
      {children}
    </section>
  );
}

export function Table({ columns, children }: Parent & { columns: string[] }): JSX.Element {
  return (
    <table>
      <thead>
        <tr>
          {columns.map((column) => (
            <th key={column}>{column}</th>
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}

export function NameCell({ namespace, name, page }: Named & { page?: string }): JSX.Element {
  return (
    <td class="name">
      {page ? <a href={href([page, namespace, name])}>{name}</a> : <b>{name}</b>}
      <small>{namespace}</small>
    </td>
  );
}

/** Leaves out those with no value. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(of)
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <Fragment key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </Fragment>
        ))}
    </dl>
  );
}

export function Rest({ of: { items, total } }: { of: Listing<unknown> }): JSX.Element | null {
  return total > items.length ? <p class="muted">And {number(total - items.length)} more.</p> : null;
}

interface ChoiceProps {
  label: string;
  /** From each value to its text. */
  options: Record<string, string>;
  value: string;
  onChoose(value: string): void;
}

export function Choice({ label, options, value, onChoose }: ChoiceProps): JSX.Element {
  return (
    <fieldset class="choice" aria-label={label}>
      {Object.entries(options).map(([option, text]) => (
        <button type="button" key={option} aria-pressed={option === value} onClick={() => onChoose(option)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}

const ticks = new Store(0);
setInterval(() => ticks.set(ticks.value + 1), 15_000);

export function Time({ at }: { at: string }): JSX.Element {
  useStore(ticks);
  return (
    <time dateTime={at} title={new Date(at).toLocaleString()}>
      {relative(at, Date.now())}
    </time>
  );
}

export function addressHref(address: string): string {
  const { path, query } = routeOfAddress(address);
  return href(path, query);
}

/** Someone's words. The UCXL addresses in them are links, and nothing else is. */
export function LinkedText({ text }: { text: string }): JSX.Element {
  const parts = text.split(/(ucxl:\/\/[^\s"'<>]*[^\s"'<>.,;)])/);
  return (
    <span class="words">
      {parts.map((part) => (isAddress(part) ? <a href={addressHref(part)}>{part}</a> : part))}
    </span>
  );
}

/** For `onSubmit`: the form's text fields, and the button that sent it. */
export function submitted(event: SubmitEvent): Record<string, string | undefined> {
  event.preventDefault();
  const data = new FormData(event.currentTarget as HTMLFormElement, event.submitter);
  return Object.fromEntries([...data].map(([name, value]) => [name, `${value}`.trim()]));
}
