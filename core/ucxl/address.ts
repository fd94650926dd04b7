// ucxl://agent:role@project:task[/temporal][/path]

export type Temporal =
  { type: "latest" | "first" } | { type: "relative"; direction: "backward" | "forward"; count: number };

export const PARTS = ["agent", "role", "project", "task"] as const;
type Part = (typeof PARTS)[number];

export interface Address extends Record<Part, string> {
  temporal: Temporal;
  /** With no slash at either end. It may be empty. */
  path: string;
}

/** `field` is one of the parts, or `scheme`, `address`, `temporal_segment` or `path`. */
export class AddressError extends Error {
  override readonly name = "AddressError";
  readonly field: string;

  constructor(field: string, message: string) {
    super(message);
    this.field = field;
  }
}

export const ANY = "any";
const LATEST: Temporal = { type: "latest" };
const MAX_ADDRESS = 2048;
/** Leaves room for the longest parts and temporal segment, so that every address that we write can be read back. */
const MAX_PATH = 1024;

const FORM = "ucxl://agent:role@project:task[/temporal][/path]";
const PART = /^[a-z0-9._*-]{1,128}$/;
const LOOKS_TEMPORAL = /^(~~|\^\^|\*[~^])/;

/** The four parts are read in lower case, and a bare `*` as `any`. */
export function parseAddress(text: string): Address {
  const { authority, segments } = split(text, /^ucxl:\/\//i);
  const [, agent, role, project, task] = /^([^:@]*):([^:@]*)@([^:@]*):([^:@]*)$/.exec(authority) ?? [];
  if (task === undefined) throw new AddressError("address", `an address has the form ${FORM}`);
  return assemble({ agent, role, project, task }, segments);
}

/** For what a person or a model types: the scheme may be `bzzz://` or missing, and a part that is left out is `any`. */
export function parseLoosely(text: string): Address {
  const { authority, segments } = split(text, /^((ucxl|bzzz):\/\/|(?!\w+:\/\/))/i);
  const match = /^([^:@]*)(?::([^:@]*))?(?:@([^:@]*)(?::([^:@]*))?)?$/.exec(authority);
  if (!match) throw new AddressError("address", `an address has the form ${FORM}`);
  const [agent, role, project, task] = match.slice(1).map((part) => part || ANY);
  return assemble({ agent, role, project, task }, segments);
}

export function parseTemporal(text: string): Temporal {
  if (text === "*^" || text === "^^") return LATEST;
  if (text === "*~") return { type: "first" };
  const [, sign, digits] = /^(~~|\^\^)(\d{1,9})$/.exec(text) ?? [];
  if (!sign) {
    const choices = "*^ (latest), *~ (first), ~~N (back) or ^^N (forward)";
    throw new AddressError("temporal_segment", `${JSON.stringify(text.slice(0, 40))} is not ${choices}`);
  }
  return { type: "relative", direction: sign === "~~" ? "backward" : "forward", count: Number(digits) };
}

export function formatAddress({ agent, role, project, task, temporal, path }: Address): string {
  return [`ucxl://${agent}:${role}@${project}:${task}`, formatTemporal(temporal), path]
    .filter(Boolean)
    .join("/");
}

/** The address of all versions, which is also that of the latest. */
export function timeless(address: Address): string {
  return formatAddress({ ...address, temporal: LATEST });
}

/** The address that names this version for as long as the content is not deleted. */
export function pinned(address: Address, version: number): string {
  return formatAddress({
    ...address,
    temporal: { type: "relative", direction: "forward", count: version - 1 },
  });
}

/** Versions count from 1. With no `from`, back starts at the latest and forward at the first. Undefined past either end. */
export function versionAt(temporal: Temporal, latest: number, from?: number): number | undefined {
  if (temporal.type !== "relative") return temporal.type === "first" ? 1 : latest;
  const { direction, count } = temporal;
  const version = direction === "backward" ? (from ?? latest) - count : (from ?? 1) + count;
  return version >= 1 && version <= latest ? version : undefined;
}

/** The nearest first, down to the empty path. */
export function parentsOf(address: Address): Address[] {
  const segments = address.path ? address.path.split("/") : [];
  return segments
    .map((_, depth) => ({ ...address, temporal: LATEST, path: segments.slice(0, depth).join("/") }))
    .reverse();
}

/** Where one of Tutti's own objects, or an entry of a Log, can be read. */
export function ownAddress(namespace: string, plural: string, ...path: (string | number)[]): string {
  return `ucxl://tutti:${ANY}@${namespace}:${plural}/${path.join("/")}`;
}

export function isOwn({ agent }: Address): boolean {
  return agent === "tutti";
}

function formatTemporal(temporal: Temporal): string {
  if (temporal.type !== "relative") return temporal.type === "first" ? "*~" : "";
  return `${temporal.direction === "backward" ? "~~" : "^^"}${temporal.count}`;
}

function split(text: string, scheme: RegExp): { authority: string; segments: string[] } {
  if (text.length > MAX_ADDRESS)
    throw new AddressError("address", `an address has at most ${MAX_ADDRESS} characters`);
  const trimmed = text.trim();
  if (!scheme.test(trimmed)) throw new AddressError("scheme", "an address starts with ucxl://");
  const [authority = "", ...segments] = trimmed.replace(scheme, "").split("/");
  return { authority, segments: segments.at(-1) === "" ? segments.slice(0, -1) : segments };
}

function assemble(raw: Record<Part, string | undefined>, segments: string[]): Address {
  const part = (field: Part): string => {
    const value = raw[field]?.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) ?? "";
    if (PART.test(value)) return value === "*" ? ANY : value;
    throw new AddressError(
      field,
      `the ${field} must be 1 to 128 letters, digits, dots, dashes, underscores or stars`,
    );
  };
  const parts = { agent: part("agent"), role: part("role"), project: part("project"), task: part("task") };
  const [first = ""] = segments;
  const timed = LOOKS_TEMPORAL.test(first);
  return {
    ...parts,
    temporal: timed ? parseTemporal(first) : LATEST,
    path: checkedPath(segments.slice(timed ? 1 : 0)),
  };
}

function checkedPath(given: string[]): string {
  const segments = given.map((segment) => segment.normalize());
  const path = segments.join("/");
  if (path.length > MAX_PATH) throw new AddressError("path", `a path has at most ${MAX_PATH} characters`);
  for (const segment of segments) {
    if (/^\.{0,2}$/.test(segment))
      throw new AddressError("path", "a path has no empty segment, and no . or ..");
    if (LOOKS_TEMPORAL.test(segment))
      throw new AddressError("path", "a temporal segment goes once, before the path");
    if (/[\p{Cc}\p{Cs}?#]|^\s|\s$/u.test(segment)) {
      throw new AddressError(
        "path",
        "a path has no ?, # or control character, and no space at either end of a segment",
      );
    }
  }
  return path;
}
