import type { JSX } from "preact";
import type { Listing, Named, SessionRow } from "../../../../core/console/views.ts";
import type { JobAnswer } from "../../../../core/gpujob/api.ts";
import { sumOf } from "../../../../core/lib/collections.ts";
import type { DomainReport, JobList } from "../../../../core/scheduling/explanation/schema.ts";
import { Badge, Card, Facts, Time } from "../../components/basics.tsx";
import { Loaded, sentence } from "../../components/states.tsx";
import { native, view } from "../../lib/api.ts";
import { counted, inLocalTime, shortDomain } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { href } from "../../lib/route.ts";

/** More nodes than this are drawn as a bar, and not one by one. */
const DRAWN_NODES = 72;

export function WhyItWaits(job: Named): JSX.Element {
  // Each answer replays the scheduler, so it is asked for less often than the rest.
  const live = useLive<JobAnswer>(native(job.namespace, ["gpujobs", job.name, "explain"]), { everyMs: 4000 });
  return (
    <Card title="Why it waits" tools={live.data?.reason && <Badge word={live.data.reason} tone="warn" />}>
      <Loaded live={live}>
        {({ message, reason, queue, position, latestStart, victims, domains, omittedDomains, workers }) => (
          <>
            <p class="lead">{sentence(inLocalTime(message))}</p>
            {reason === "AwaitingApproval" && <Approvals {...job} />}
            <Facts
              of={{
                "In line": position && `${position.place} of ${position.of} in ${queue}`,
                Behind: position && jobLinks(position.ahead),
                Preempts: jobLinks(victims),
                "Starts at the latest": latestStart && <Time at={latestStart} />,
              }}
            />
            {domains.length > 0 && <h3>Room for its {counted(workers, "worker")}, domain by domain</h3>}
            <ul class="domains">
              {domains.map((domain) => (
                <Domain key={`${domain.model}/${domain.name}`} {...domain} />
              ))}
            </ul>
            {omittedDomains > 0 && (
              <p class="muted">And {counted(omittedDomains, "domain")} with no more room than these.</p>
            )}
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Approvals({ namespace, name }: Named): JSX.Element {
  const sessions =
    useLive<Listing<SessionRow>>(view(["sessions"], { namespace }), { everyMs: 4000 }).data?.items ?? [];
  return (
    <p class="tools">
      {sessions
        .filter(
          ({ subject, phase }) => subject?.kind === "GpuJob" && subject.name === name && phase !== "Resolved",
        )
        .map((session) => (
          <a key={session.name} class="button primary" href={href(["sessions", namespace, session.name])}>
            Go to the vote
          </a>
        ))}
    </p>
  );
}

function jobLinks({ named, others }: JobList): JSX.Element | undefined {
  if (named.length + others === 0) return undefined;
  return (
    <span class="list">
      {named.map(({ namespace, name }) => (
        <a key={`${namespace}/${name}`} href={href(["jobs", namespace, name])}>
          {name}
        </a>
      ))}
      {others > 0 && <span>{counted(others, "other job")}</span>}
    </span>
  );
}

function colourOf(obstacle: string): string {
  if (/busy/.test(obstacle)) return "other";
  if (/reserved|held/.test(obstacle)) return "c3";
  return /ready|fault|health/.test(obstacle) ? "faulty" : "cordoned";
}

function Domain({ name, model, nodes, room, obstacles, jobs }: DomainReport): JSX.Element {
  const open = {
    what: "with room",
    nodes: nodes - sumOf(obstacles, (obstacle) => obstacle.nodes),
    colour: "healthy",
  };
  const parts = [open, ...obstacles.map((each) => ({ ...each, colour: colourOf(each.what) }))].filter(
    (part) => part.nodes > 0,
  );
  return (
    <li>
      <div class="name">
        <b title={name}>{shortDomain(name) || model}</b>
        <small>
          {model} · fits {room}
        </small>
      </div>
      <div>
        <div class="strip">
          {parts.flatMap((part) =>
            nodes > DRAWN_NODES ? (
              <i class={part.colour} style={{ flexGrow: part.nodes, maxWidth: "none" }} />
            ) : (
              Array.from({ length: part.nodes }, () => <i class={part.colour} />)
            ),
          )}
        </div>
        <small class="list">
          {parts.map((part) => (
            <span key={part.what}>
              <i class={`swatch ${part.colour}`} /> {part.nodes} {part.what}
            </span>
          ))}
          {jobLinks(jobs)}
        </small>
      </div>
    </li>
  );
}
