// What surrounds every page: the menu, the search box and the keyboard's shortcuts.
import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { InboxRow, Overview } from "../../../core/console/views.ts";
import { isAddress } from "../lib/address.ts";
import { view } from "../lib/api.ts";
import { signOut } from "../lib/credential.ts";
import { shortUser } from "../lib/format.ts";
import { useLive } from "../lib/live.ts";
import { href, type Route } from "../lib/route.ts";
import { addressHref, type Parent, submitted } from "./basics.tsx";
import { Icon } from "./icon.tsx";
import { ThemeSwitch } from "./theme.tsx";

const SECTIONS = [
  { page: "fleet", title: "Fleet", kinds: ["gpujobs"] },
  { page: "jobs", title: "Jobs", kinds: ["gpujobs"] },
  { page: "sessions", title: "Sessions", kinds: ["coordinationsessions"] },
  { page: "decisions", title: "Decisions", kinds: ["decisionrecords"] },
  { page: "logs", title: "Logs", kinds: ["logs"] },
  { page: "peers", title: "Peers and leases", kinds: ["peers", "leases"] },
] as const;

/** Those whose kinds this installation serves. */
function sectionsOf({ namespaces }: Overview): (typeof SECTIONS)[number][] {
  return SECTIONS.filter(({ kinds }) => kinds.some((kind) => kind in namespaces));
}

/** The first section in which the user has something to see. */
export function homeOf(overview: Overview): string {
  const sections = sectionsOf(overview).filter(({ page }) => page !== "fleet" || overview.seesNodes);
  const filled = sections.find(
    ({ page, kinds }) => page === "fleet" || kinds.some((kind) => overview.namespaces[kind]?.length),
  );
  return (filled ?? sections[0])?.page ?? "";
}

/** `g` and a section's first letter goes there, and `/` goes to the search box. */
function useShortcuts(): void {
  useEffect(() => {
    let last = "";
    const onKey = (event: KeyboardEvent): void => {
      const typing = event.target instanceof Element && event.target.matches("input, textarea, select");
      if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
      const section = last === "g" && SECTIONS.find(({ page }) => page.startsWith(event.key));
      last = event.key;
      if (section) location.hash = href([section.page]);
      if (event.key !== "/") return;
      event.preventDefault();
      document.getElementById("search")?.focus();
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);
}

function search(event: SubmitEvent): void {
  const { text = "" } = submitted(event);
  location.hash = isAddress(text) ? addressHref(text) : href(["jobs"], { search: text });
  (event.currentTarget as HTMLFormElement).reset();
}

export function Frame({
  overview,
  route,
  children,
}: Parent & { overview: Overview; route: Route }): JSX.Element {
  const { namespace = "" } = route.query;
  const [page = ""] = route.path;
  const main = useRef<HTMLElement>(null);
  const hasSessions = "coordinationsessions" in overview.namespaces;
  const waiting = useLive<InboxRow[]>(hasSessions ? view(["inbox"]) : undefined, { everyMs: 10_000 }).data
    ?.length;
  const namespaces = [...new Set([namespace, ...Object.values(overview.namespaces).flat()])]
    .filter(Boolean)
    .sort();
  const choose = (chosen: string): void => {
    location.hash = href([page], { ...(route.path.length === 1 && route.query), namespace: chosen });
  };
  useShortcuts();
  useEffect(() => {
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [route.path.join("/")]);

  return (
    <div class="frame">
      <nav aria-label="Sections">
        <p class="brand">
          <img src="icon.svg" alt="" width="26" height="26" /> Tutti <small>{overview.version}</small>
        </p>
        {sectionsOf(overview).map((section) => (
          <a
            key={section.page}
            href={href([section.page])}
            aria-current={section.page === page ? "page" : undefined}
            title={`Press g, then ${section.page[0]}`}
          >
            <Icon name={section.page} />
            {section.title}
            {section.page === "sessions" && waiting ? <span class="count">{waiting}</span> : null}
          </a>
        ))}
      </nav>
      <header class="bar">
        <form onSubmit={search}>
          <input
            id="search"
            name="text"
            aria-label="Find a job, or open a UCXL address"
            placeholder="Find a job, or open a ucxl:// address"
            autocomplete="off"
          />
          <kbd>/</kbd>
        </form>
        <select
          aria-label="Namespace"
          value={namespace}
          onChange={(event) => choose(event.currentTarget.value)}
        >
          <option value="">All namespaces</option>
          {namespaces.map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <span class="muted user" title={overview.username}>
          {shortUser(overview.username)}
        </span>
        <ThemeSwitch />
        <button type="button" class="quiet" aria-label="Sign out" title="Sign out" onClick={() => signOut()}>
          <Icon name="leave" />
        </button>
      </header>
      <main ref={main} tabIndex={-1}>
        {children}
      </main>
    </div>
  );
}
