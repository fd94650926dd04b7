import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import type { Named, SessionDetail } from "../../../../core/console/views.ts";
import type { Message, SessionSummary, Transcript } from "../../../../core/session/messages.ts";
import {
  Badge,
  Breadcrumbs,
  Card,
  Facts,
  Heading,
  LinkedText,
  Time,
  toneOf,
} from "../../components/basics.tsx";
import { Loaded, sentence } from "../../components/states.tsx";
import { json, native, view } from "../../lib/api.ts";
import { shortUser } from "../../lib/format.ts";
import { type Live, useLive } from "../../lib/live.ts";
import { href } from "../../lib/route.ts";
import { Composer } from "./composer.tsx";
import { stateOf } from "./list.tsx";

/** Each message is fetched once. */
function useTranscript({ namespace, name }: Named): Live<Transcript> {
  const heard = useRef(new Map<number, Message>()).current;
  const from = (start?: number): string => native(namespace, ["sessions", name, "messages"], { start });
  const load = async (start = ([...heard.keys()].at(-1) ?? -1) + 1): Promise<Transcript> => {
    const page = await json<Transcript>(from(start));
    for (const message of page.messages) heard.set(message.index, message);
    return page.next === undefined ? { ...page, messages: [...heard.values()] } : load(page.next);
  };
  return useLive(from(), { load, everyMs: 1500 });
}

export function SessionPage(session: Named): JSX.Element {
  const { namespace, name } = session;
  const terms = useLive<SessionDetail>(view(["namespaces", namespace, "sessions", name]), { everyMs: 2000 });
  const transcript = useTranscript(session);
  const summary = transcript.data?.session;
  return (
    <>
      <Heading
        title={terms.data?.spec.topic ?? name}
        above={<Breadcrumbs list="Sessions" namespace={namespace} />}
      >
        {summary && <Badge word={stateOf(summary)} />}
      </Heading>
      <div class="split">
        <Card title="Discussion">
          <Loaded live={transcript}>{(heard) => <Discussion {...heard} of={session} />}</Loaded>
        </Card>
        <div class="stack">
          {summary && <Votes summary={summary} participants={terms.data?.spec.participants ?? []} />}
          <Card title="Terms">
            <Loaded live={terms}>{(detail) => <Terms {...detail} namespace={namespace} />}</Loaded>
          </Card>
        </div>
      </div>
    </>
  );
}

function Discussion({
  messages,
  you,
  session: { phase, proposal },
  of,
}: Transcript & { of: Named }): JSX.Element {
  const closed = {
    Active:
      "You can read this session, but have no seat in it. Whoever submitted something has no say in its approval.",
    Escalated: "The session has escalated. Someone who may approve CoordinationSessions has to settle it.",
    Resolved: "The session has ended.",
  };
  return (
    <>
      {messages.length === 0 && <p class="muted">No one has spoken yet.</p>}
      <ol class="timeline" aria-live="polite">
        {messages.map(({ index, author, type, outcome, content, timestamp }) => (
          <li key={index} class={toneOf(outcome ?? type)}>
            <b title={author}>{shortUser(author)}</b> <Badge word={outcome ?? type} />{" "}
            <small>
              <Time at={timestamp} />
            </small>
            <p>
              <LinkedText text={content} />
            </p>
          </li>
        ))}
      </ol>
      {you.maySpeak || you.maySettle ? (
        <Composer {...of} you={you} proposal={proposal} />
      ) : (
        <p class="notice plain">{closed[phase]}</p>
      )}
    </>
  );
}

function Votes({
  summary,
  participants,
}: {
  summary: SessionSummary;
  participants: SessionDetail["spec"]["participants"];
}): JSX.Element {
  const seats = participants.flatMap(({ user, peer, role, count, veto }) => {
    const cast = summary.votes.filter(
      (vote) => vote.role === role && vote.peer === peer && (!user || vote.user === user),
    );
    return Array.from({ length: count }, (_, seat) => ({
      who: peer ?? shortUser(cast[seat]?.user ?? user ?? `Any ${role}`),
      note: [cast[seat] && role, veto && "veto"].filter(Boolean).join(", "),
      vote: cast[seat]?.vote,
    }));
  });
  return (
    <Card title="Votes">
      <p>{sentence(summary.message)}</p>
      <ul class="rows">
        {seats.map(({ who, note, vote }) => (
          <li>
            <span>
              {who} <span class="muted">{note}</span>
            </span>
            <Badge word={vote ?? "No vote"} />
          </li>
        ))}
      </ul>
    </Card>
  );
}

function Terms({ spec, status, namespace }: SessionDetail & { namespace: string }): JSX.Element {
  const { subject, approval } = spec;
  const link = (page: string, name: string | undefined): JSX.Element | undefined =>
    name ? <a href={href([page, namespace, name])}>{name}</a> : undefined;
  return (
    <Facts
      of={{
        Type: spec.type,
        About: link(subject?.kind === "GpuJob" ? "jobs" : "decisions", subject?.name),
        Policy: link("decisions", approval?.policy),
        Submitter: approval && shortUser(approval.submitter),
        Quorum: `${spec.quorumPercent}% of all seats`,
        Messages: `${status.messages} of ${spec.limits.messages}`,
        Escalates: status.phase === "Active" && status.deadline && <Time at={status.deadline} />,
        Plan: status.plan && <LinkedText text={status.plan} />,
        Record: link("decisions", status.decisionRecord),
      }}
    />
  );
}
