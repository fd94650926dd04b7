import { isDeepStrictEqual } from "node:util";
import type { Flow, Shape, Surface } from "./shape.ts";

interface Break {
  path: string;
  /** The same object wherever a shared shape leads to it, so that it is told once. */
  cause: { text: string };
}

const REVERSED = { in: "out", out: "in", both: "both", unknown: "unknown" } as const;

const isGiven = (flow: Flow): boolean => flow === "in" || flow === "both";
const isGot = (flow: Flow): boolean => flow === "out" || flow === "both";
const show = (value: unknown): string => JSON.stringify(value) ?? "none";
const here = (text: string): Break => ({ path: "", cause: { text } });
const variantsOf = (shape: Shape): Shape[] => shape.anyOf ?? [shape];
const isAny = (shape: Shape): boolean => variantsOf(shape).some(({ type }) => type === undefined);

/** Each way in which a program that was written for `released` could fail with `current`. */
export function breaksBetween(released: Surface, current: Surface): string[] {
  const comparison = new Comparison();
  const breaks = Object.entries(released).flatMap(([name, shape]) =>
    under(name, current[name] ? comparison.of(shape, current[name], "unknown") : [here("is gone")]),
  );
  return distinct(breaks).map(({ path, cause }) => `${path} ${cause.text}`);
}

function under(prefix: string, breaks: Break[]): Break[] {
  return breaks.map(({ path, cause }) => ({ path: prefix + path, cause }));
}

function distinct(breaks: Break[]): Break[] {
  return [...Map.groupBy(breaks, ({ cause }) => cause).values()].flatMap((group) => group.slice(0, 1));
}

class Comparison {
  readonly #known = new Map<Shape, Map<Shape, Partial<Record<Flow, Break[]>>>>();

  of(old: Shape, now: Shape, outer: Flow): Break[] {
    const flow = old.flow === "reversed" ? REVERSED[outer] : (old.flow ?? outer);
    const row = this.#known.get(old) ?? new Map<Shape, Partial<Record<Flow, Break[]>>>();
    const known = row.get(now) ?? {};
    this.#known.set(old, row.set(now, known));
    if (known[flow]) return known[flow];
    // A type that contains itself is taken to be sound while it is being compared.
    known[flow] = [];
    known[flow] = distinct([
      ...(isGiven(flow) ? defaultBreaks(old, now) : []),
      ...this.#types(old, now, flow),
    ]);
    return known[flow];
  }

  #types(old: Shape, now: Shape, flow: Flow): Break[] {
    const [before, after] = [variantsOf(old), variantsOf(now)];
    const namesOf = (shapes: Shape[]): Set<string> => new Set(shapes.map(({ type = "anything" }) => type));
    const [was, is] = [namesOf(before), namesOf(after)];
    const narrower = !isAny(now) && !was.isSubsetOf(is);
    const wider = !isAny(old) && !is.isSubsetOf(was);
    if ((narrower && isGiven(flow)) || (wider && isGot(flow)) || (narrower && wider))
      return [here(`was ${[...was].join(" or ")}, and is ${[...is].join(" or ")}`)];
    if (!old.anyOf && !now.anyOf) return old.type === now.type ? this.#details(old, now, flow) : [];
    const own = isGiven(flow) && old.anyOf && now.anyOf ? [...limitBreaks(old, now)].map(here) : [];
    return [
      ...own,
      ...before.flatMap((variant) => {
        const candidates = after.filter(({ type }) => type === variant.type);
        const outcomes = candidates.map((other) =>
          old.anyOf && now.anyOf ? this.of(variant, other, flow) : this.#details(variant, other, flow),
        );
        return outcomes.toSorted((a, b) => a.length - b.length)[0] ?? [];
      }),
    ];
  }

  #details(old: Shape, now: Shape, flow: Flow): Break[] {
    const lost = now.enum && old.enum?.filter((value) => !now.enum?.includes(value));
    const texts = [
      ...(lost ?? []).map((value) => `has lost the value ${show(value)}`),
      ...(isGiven(flow) ? limitBreaks(old, now) : []),
    ];
    const parts = Object.entries(old.parts ?? {}).flatMap(([name, part]) => {
      const successor = now.parts?.[name];
      return under(step(name), successor ? this.of(part, successor, flow) : [here("is gone")]);
    });
    return [...texts.map(here), ...presenceBreaks(old, now, flow), ...parts];
  }
}

function step(name: string): string {
  return /^[[(]/.test(name) ? name : /^[-<$]/.test(name) ? ` ${name}` : `.${name}`;
}

function presenceBreaks(old: Shape, now: Shape, flow: Flow): Break[] {
  const [was, is] = [new Set(old.required), new Set(now.required)];
  const demanded = [...is.difference(was)].filter((name) => now.parts?.[name]?.default === undefined);
  const dropped = [...was.difference(is)].filter((name) => now.parts?.[name]);
  return [
    ...(isGiven(flow) ? demanded : []).flatMap((name) => under(step(name), [here("is now required")])),
    ...(isGot(flow) ? dropped : []).flatMap((name) => under(step(name), [here("may now be absent")])),
  ];
}

function* limitBreaks(old: Shape, now: Shape): Generator<string> {
  if (now.enum && !old.enum) yield `is now limited to ${show(now.enum)}`;
  if (now.closed && !old.closed) yield "now refuses unknown fields";
  for (const [name, bound] of Object.entries(now.bounds ?? {})) {
    const before = old.bounds?.[name];
    if (isTighter(name, before, bound)) yield `has its ${name} tightened from ${show(before)} to ${bound}`;
  }
  for (const [name, value] of Object.entries(now.constraints ?? {})) {
    const before = old.constraints?.[name];
    if (!isDeepStrictEqual(before, value))
      yield `has its ${name} changed from ${show(before)} to ${show(value)}`;
  }
  yield* ruleBreaks(old, now);
}

function isTighter(name: string, before: number | undefined, after: number): boolean {
  return before === undefined || (/min/i.test(name) ? after > before : after < before);
}

/** A rule that names a new field is taken to be about that field, which no old object has. */
function ruleBreaks(old: Shape, now: Shape): string[] {
  const added = (now.rules ?? []).filter((rule) => !old.rules?.includes(rule));
  const fields = added.length > 0 ? newFields(old, now) : [];
  return added
    .filter((rule) => !rule.match(/(?<=\.)\w+/g)?.some((word) => fields.includes(word)))
    .map((rule) => `has the new rule ${rule}`);
}

function newFields(old: Shape, now: Shape): string[] {
  return Object.entries(now.parts ?? {}).flatMap(([name, part]) =>
    old.parts?.[name] ? newFields(old.parts[name], part) : name,
  );
}

function defaultBreaks(old: Shape, now: Shape): Break[] {
  if (keeps(old.default, now.default, { old, now })) return [];
  return [here(`has its default changed from ${show(old.default)} to ${show(now.default)}`)];
}

/** A default may take in what is new: a list's new values, and an object's new fields. */
function keeps(before: unknown, after: unknown, { old, now }: { old: Shape; now: Shape }): boolean {
  if (Array.isArray(after)) {
    const known = old.parts?.["[]"]?.enum;
    return isDeepStrictEqual(before, known ? after.filter((value) => known.includes(value)) : after);
  }
  if (typeof after !== "object" || after === null) return before === after;
  const kept = Object.entries(after).filter(([name]) => old.parts?.[name] || !now.parts?.[name]);
  return isDeepStrictEqual(before, Object.fromEntries(kept));
}
