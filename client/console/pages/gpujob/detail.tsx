import type { JSX } from "preact";
import type { JobDetail, Named } from "../../../../core/console/views.ts";
import type { Placement } from "../../../../crds/schemas/gpujob.ts";
import { Badge, Breadcrumbs, Card, Facts, Heading, Rest, Time, toneOf } from "../../components/basics.tsx";
import { Loaded, sentence } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { counted, shortDomain, shortUser } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { href } from "../../lib/route.ts";
import { WhyItWaits } from "./why.tsx";

const LISTED_RANKS = 128;

export function JobPage(job: Named): JSX.Element {
  const live = useLive<JobDetail>(view(["namespaces", job.namespace, "gpujobs", job.name]));
  return (
    <>
      <Heading title={job.name} above={<Breadcrumbs list="Jobs" namespace={job.namespace} />}>
        {live.data && <Badge word={live.data.status.phase} />}
      </Heading>
      <Loaded live={live}>
        {(detail) => {
          const { phase, reason, message, placement, finishedAt } = detail.status;
          return (
            <div class="split">
              <div class="stack">
                {phase === "Pending" && <WhyItWaits key={reason} {...job} />}
                {(phase === "Failed" || phase === "Suspended") && message && (
                  <p class={`notice ${toneOf(phase)}`}>{sentence(message)}</p>
                )}
                {placement && <Ranks job={job} placement={placement} ended={finishedAt !== undefined} />}
                <History {...detail} />
              </div>
              <Shape {...detail} />
            </div>
          );
        }}
      </Loaded>
    </>
  );
}

function Ranks({
  job,
  placement: { model, nodes, domains },
  ended,
}: {
  job: Named;
  placement: Placement;
  ended: boolean;
}): JSX.Element {
  const only = `${job.namespace}/${job.name}`;
  const items = nodes.slice(0, LISTED_RANKS);
  return (
    <Card
      title={ended ? "Where it ran" : "Placement"}
      tools={!ended && <a href={href(["fleet"], { only })}>Show on the map</a>}
    >
      <p class="lead">
        {counted(new Set(nodes).size, `${model} node`)}
        {domains.length > 0 && ` in ${domains.map(shortDomain).join(", ")}`}
      </p>
      <ol class="ranks">
        {items.map((node, rank) => (
          <li>
            <a href={href(["fleet"], { only, node })}>
              <small>{rank}</small> {node}
            </a>
          </li>
        ))}
      </ol>
      <Rest of={{ items, total: nodes.length }} />
    </Card>
  );
}

function History({ status, createdAt }: JobDetail): JSX.Element {
  return (
    <Card title="History">
      <ol class="timeline">
        {status.history.toReversed().map(({ sequence, time, type, attempt, message }) => (
          <li key={sequence} class={toneOf(type)}>
            <b>{type}</b>{" "}
            <small>
              attempt {attempt} · <Time at={time} />
            </small>
            <p class="muted">{message}</p>
          </li>
        ))}
        <li class="plain">
          <b>Submitted</b>{" "}
          <small>
            <Time at={createdAt} />
          </small>
        </li>
      </ol>
    </Card>
  );
}

function Shape({ spec, status, images, submittedBy }: JobDetail): JSX.Element {
  const { workers, gpusPerWorker, gpu, topology } = spec;
  return (
    <Card title="What it asks for">
      <Facts
        of={{
          GPUs: `${workers * gpusPerWorker}, as ${workers} × ${gpusPerWorker}`,
          Models: [...(gpu?.models ?? []), ...(gpu?.architectures ?? [])].join(", ") || "Any",
          "GPU memory": gpu?.minMemory,
          "Inside one": topology?.required,
          "Close by": topology?.preferred,
          Segments: topology?.segmentSize && counted(topology.segmentSize, "rank"),
          Queue: status.queue ?? spec.queue,
          Priority: spec.priority,
          "Time limit": spec.maxRuntime,
          Restarts: `${status.restarts} of ${spec.maxRestarts}`,
          Weka: spec.weka?.map(({ filesystem }) => filesystem).join(", "),
          Leases: spec.leases?.join(", "),
          Experiment: spec.experiment?.statement,
          Image: images.join(", "),
          Submitter: submittedBy && shortUser(submittedBy),
        }}
      />
    </Card>
  );
}
