import type { JSX } from "preact";
import type { InboxRow, Listing, SessionRow } from "../../../../core/console/views.ts";
import { Badge, Card, Heading, Rest, Table, Time } from "../../components/basics.tsx";
import { Empty, Loaded } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { useLive } from "../../lib/live.ts";
import { href, type Route } from "../../lib/route.ts";

export function stateOf({ phase, outcome }: Pick<SessionRow, "phase" | "outcome">): string {
  return outcome || (phase === "Active" ? "Open" : phase);
}

export function SessionsPage({ query: { namespace } }: Pick<Route, "query">): JSX.Element {
  const inbox = useLive<InboxRow[]>(view(["inbox"], { namespace }), { everyMs: 3000 });
  const all = useLive<Listing<SessionRow>>(view(["sessions"], { namespace }), { everyMs: 2000 });
  return (
    <>
      <Heading title="Sessions" />
      <Card title="Waiting for you">
        <Loaded live={inbox}>
          {(rows) =>
            rows.length > 0 ? (
              <ul class="rows inbox">
                {rows.map((row) => (
                  <Request key={`${row.namespace}/${row.name}`} {...row} />
                ))}
              </ul>
            ) : (
              <Empty title="Nothing waits for you">
                Sessions appear here when they need your vote, or your ruling after an escalation.
              </Empty>
            )
          }
        </Loaded>
      </Card>
      <Card title="All sessions">
        <Loaded live={all}>
          {(sessions) =>
            sessions.total > 0 ? (
              <SessionTable sessions={sessions} />
            ) : (
              <Empty title="No sessions that you may list">
                Apply a CoordinationSession. A Policy that requires approval opens its own.
              </Empty>
            )
          }
        </Loaded>
      </Card>
    </>
  );
}

function Request({ namespace, name, topic, type, message, deadline, wants }: InboxRow): JSX.Element {
  return (
    <li>
      <div>
        <b>{topic}</b>
        <p class="muted">
          {type} in {namespace} · {message}
          {wants === "vote" && deadline && (
            <>
              {" · escalates "}
              <Time at={deadline} />
            </>
          )}
        </p>
      </div>
      <a class="button primary" href={href(["sessions", namespace, name])}>
        {wants === "vote" ? "Read and vote" : "Read and settle"}
      </a>
    </li>
  );
}

function SessionTable({ sessions }: { sessions: Listing<SessionRow> }): JSX.Element {
  return (
    <>
      <Table columns={["Topic", "State", "Type", "Opened"]}>
        {sessions.items.map((row) => (
          <tr key={`${row.namespace}/${row.name}`}>
            <td class="wide">
              <a href={href(["sessions", row.namespace, row.name])}>{row.topic}</a>
              <small>
                {row.namespace} · {row.message}
              </small>
            </td>
            <td>
              <Badge word={stateOf(row)} />
            </td>
            <td>{row.type}</td>
            <td>
              <Time at={row.createdAt} />
            </td>
          </tr>
        ))}
      </Table>
      <Rest of={sessions} />
    </>
  );
}
