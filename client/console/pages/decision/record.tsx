import type { JSX } from "preact";
import type { Named } from "../../../../core/console/views.ts";
import type { RecordReply } from "../../../../core/decision/api.ts";
import { Badge, Card, Facts, LinkedText } from "../../components/basics.tsx";
import { Loaded } from "../../components/states.tsx";
import { native } from "../../lib/api.ts";
import { counted, shortUser } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { href } from "../../lib/route.ts";

export function RecordCard({ namespace, name }: Named): JSX.Element {
  const live = useLive<RecordReply>(native(namespace, ["decisions", name]), { everyMs: 5000 });
  return (
    <Card title={live.data?.spec.type ?? "Record"} tools={live.data && <Badge word={live.data.state} />}>
      <Loaded live={live}>{(record) => <Body {...record} namespace={namespace} />}</Loaded>
    </Card>
  );
}

function Body({
  id,
  spec,
  recorded_by,
  superseded_by,
  namespace,
}: RecordReply & { namespace: string }): JSX.Element {
  const { provenance, job, session } = spec;
  const lines = <Item,>(
    items: Item[] | undefined,
    draw: (item: Item) => JSX.Element,
  ): JSX.Element[] | undefined => (items?.length ? items.map((item) => <div>{draw(item)}</div>) : undefined);
  const links = (names: string[] | undefined, page = "decisions"): JSX.Element[] | undefined =>
    lines(names, (name) => <a href={href([page, namespace, name])}>{name}</a>);
  return (
    <>
      <p class="lead">{spec.statement}</p>
      {spec.rationale && (
        <p>
          <LinkedText text={spec.rationale} />
        </p>
      )}
      <Facts
        of={{
          Outcome: spec.outcome && <Badge word={spec.outcome} />,
          "Turned down": lines(spec.alternatives, ({ statement, reason }) => (
            <>
              {statement} <span class="muted">{reason}</span>
            </>
          )),
          Rules: lines(spec.rules, ({ expression, action, message }) => (
            <>
              <code>{expression}</code>, or else {action}. <span class="muted">{message}</span>
            </>
          )),
          "Superseded by": links(superseded_by),
          Supersedes: links(provenance?.supersedes),
          "Derived from": links(provenance?.derivedFrom),
          "Influenced by": links(provenance?.influencedBy),
          "Made under": links(spec.constraints),
          Job: links(job && [job.name], "jobs"),
          Cost: job && counted(job.gpuHours, "GPU hour"),
          Session: links(session && [session.name], "sessions"),
          About: spec.address && <LinkedText text={spec.address} />,
          Evidence: lines(spec.evidence, (text) => <LinkedText text={text} />),
          Tags: spec.tags?.join(", "),
          Sealed: spec.sealed && "Open it with `tutti decision open`.",
          "Recorded by": recorded_by && shortUser(recorded_by),
          Id: <code>{id}</code>,
        }}
      />
    </>
  );
}
