// Chooses the page for an address. The menu is in components/frame.tsx.
import type { JSX } from "preact";
import { useEffect, useErrorBoundary, useRef } from "preact/hooks";
import type { Overview } from "../../core/console/views.ts";
import { Heading } from "./components/basics.tsx";
import { Frame, homeOf } from "./components/frame.tsx";
import { SignIn } from "./components/sign-in.tsx";
import { Empty, Loaded } from "./components/states.tsx";
import { view } from "./lib/api.ts";
import { credential } from "./lib/credential.ts";
import { useLive } from "./lib/live.ts";
import { route as currentRoute, type Route } from "./lib/route.ts";
import { useStore } from "./lib/store.ts";
import { DecisionsPage } from "./pages/decision/page.tsx";
import { FleetPage } from "./pages/fleet/page.tsx";
import { JobPage } from "./pages/gpujob/detail.tsx";
import { JobsPage } from "./pages/gpujob/list.tsx";
import { LogPage } from "./pages/log/detail.tsx";
import { LogsPage } from "./pages/log/list.tsx";
import { PeersPage } from "./pages/peer/list.tsx";
import { SessionPage } from "./pages/session/detail.tsx";
import { SessionsPage } from "./pages/session/list.tsx";
import { ContentPage } from "./pages/ucxl/page.tsx";

export function App(): JSX.Element {
  const { token, problem } = useStore(credential);
  return token ? <Console key={token} /> : <SignIn problem={problem} />;
}

function Console(): JSX.Element {
  const asked = useStore(currentRoute);
  // For a tenant, this takes an access review for each kind in each namespace.
  const live = useLive<Overview>(view(["overview"]), { everyMs: 60_000, cue: asked.path[0] });
  const overview = live.data;
  const { collectorUrl, version = "" } = overview ?? {};
  const loadedWith = useRef("");
  loadedWith.current ||= version;
  useEffect(() => {
    if (collectorUrl)
      void import("./lib/telemetry.ts").then(({ startTelemetry }) => startTelemetry(collectorUrl, version));
  }, [collectorUrl, version]);
  const home = useRef<string>(undefined);
  if (!overview) return <Loaded live={live}>{() => null}</Loaded>;

  home.current ??= homeOf(overview);
  const route = asked.path.length > 0 ? asked : { ...asked, path: [home.current] };
  return (
    <Frame overview={overview} route={route}>
      {version !== loadedWith.current && (
        <p class="notice warn" role="status">
          Tutti is now at {version}, and this page is of {loadedWith.current}. Reload it.
        </p>
      )}
      <Page key={route.path.join("/")} overview={overview} route={route} />
    </Frame>
  );
}

function Page({ overview, route: { path, query } }: { overview: Overview; route: Route }): JSX.Element {
  const [crash] = useErrorBoundary((error) => reportError(error));
  const [page, namespace, name] = path;
  const object = namespace && name ? { namespace, name } : undefined;
  if (crash)
    return (
      <Lost
        title="This page failed"
        advice="Reload it. If it fails again, the browser's console has the cause."
      />
    );
  switch (page) {
    case "fleet":
      return <FleetPage query={query} />;
    case "jobs":
      return object ? <JobPage {...object} /> : <JobsPage query={query} />;
    case "sessions":
      return object ? <SessionPage {...object} /> : <SessionsPage query={query} />;
    case "decisions":
      return (
        <DecisionsPage
          known={overview.namespaces.decisionrecords ?? []}
          chosen={namespace ?? query.namespace}
          focus={name}
        />
      );
    case "logs":
      return object ? <LogPage {...object} query={query} /> : <LogsPage query={query} />;
    case "peers":
      return <PeersPage served={overview.namespaces} query={query} />;
    case "content":
      return <ContentPage query={query} />;
    default:
      return <Lost title="No such page" advice="Check the link, or choose a section." />;
  }
}

function Lost({ title, advice }: { title: string; advice: string }): JSX.Element {
  return (
    <>
      <Heading title={title} />
      <Empty title="Nothing to show">{advice}</Empty>
    </>
  );
}
