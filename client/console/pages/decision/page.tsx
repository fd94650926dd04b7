import type { JSX } from "preact";
import type { DecisionBoard, PolicyRow } from "../../../../core/console/views.ts";
import { Badge, Breadcrumbs, Card, Heading, Rest, Time, toneOf } from "../../components/basics.tsx";
import { Empty, Loaded } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { counted } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { href } from "../../lib/route.ts";
import { Graph, verdictOf } from "./graph.tsx";
import { RecordCard } from "./record.tsx";
import { WasThisTried } from "./tried.tsx";

interface Props {
  /** The namespaces that have records. Provenance never crosses from one to another. */
  known: string[];
  chosen: string | undefined;
  focus: string | undefined;
}

const LIGHTS = { green: "good", amber: "warn", red: "bad" };

export function DecisionsPage({ known, chosen, focus }: Props): JSX.Element {
  const namespace = chosen ?? known[0];
  const live = useLive<DecisionBoard>(namespace && view(["namespaces", namespace, "decisions"], { focus }), {
    everyMs: 3000,
  });
  const none = (
    <Empty title="No decisions that you may list">
      Record one with <code>tutti decision new</code>, or bring in your ADRs with{" "}
      <code>tutti decision import</code>.
    </Empty>
  );
  return (
    <>
      <Heading
        title={focus ?? "Decisions"}
        above={focus && namespace && <Breadcrumbs list="Decisions" namespace={namespace} />}
      >
        {!focus && known.length > 0 && (
          <select
            aria-label="Whose decisions"
            value={namespace}
            onChange={(event) => location.assign(href(["decisions", event.currentTarget.value]))}
          >
            {[...new Set([...known, namespace])].map((name) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        )}
      </Heading>
      {namespace ? (
        <Loaded live={live}>
          {(board) =>
            board.timeline.total > 0 ? <Board {...board} namespace={namespace} focus={focus} /> : none
          }
        </Loaded>
      ) : (
        none
      )}
    </>
  );
}

function Board({
  lineage,
  timeline,
  policies,
  namespace,
  focus,
}: DecisionBoard & { namespace: string; focus: string | undefined }): JSX.Element {
  return (
    <>
      {focus ? (
        <RecordCard namespace={namespace} name={focus} />
      ) : (
        <WasThisTried key={namespace} namespace={namespace} />
      )}
      <Graph lineage={lineage} namespace={namespace} focus={focus} />
      <div class="split">
        <Card title="Timeline">
          <ol class="timeline">
            {timeline.items.map((record) => (
              <li key={record.name} class={toneOf(verdictOf(record))}>
                <a href={href(["decisions", namespace, record.name])}>{record.statement}</a>{" "}
                <Badge word={verdictOf(record)} />
                <p class="muted">
                  {record.type} · {record.name} · <Time at={record.time} />
                </p>
                {record.violations.map(({ policy, action, message }) => (
                  <p class={`notice ${action === "Deny" ? "bad" : "warn"}`}>
                    Breaks {policy}: {message}
                  </p>
                ))}
              </li>
            ))}
          </ol>
          <Rest of={timeline} />
        </Card>
        <Card title="Policies">
          {policies.length === 0 && (
            <p class="muted">
              None is in force. A record of the type Policy can warn of a job, deny it or require approval.
            </p>
          )}
          <ul class="timeline lights">
            {policies.map((policy) => (
              <li key={policy.name} class={LIGHTS[policy.light]}>
                <a href={href(["decisions", namespace, policy.name])}>{policy.statement}</a>
                <p class="muted">{describe(policy)}</p>
              </li>
            ))}
          </ul>
        </Card>
      </div>
    </>
  );
}

function describe({ breaches, approvals }: PolicyRow): string {
  const notes = [
    breaches > 0 && `Broken by ${counted(breaches, "record")}`,
    approvals > 0 && `${counted(approvals, "approval")} open`,
  ];
  return notes.filter(Boolean).join(" · ") || "No record breaks it";
}
