import type { JSX } from "preact";
import type { JobListing, JobRow } from "../../../../core/console/views.ts";
import { Badge, Card, Choice, Heading, NameCell, Rest, Table, Time } from "../../components/basics.tsx";
import { Empty, Loaded } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { counted, inLocalTime, number, shortDomain } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { adjust, type Route } from "../../lib/route.ts";
import { Queues } from "../gpuqueue/list.tsx";

const PHASES = ["Pending", "Starting", "Running", "Suspended", "Succeeded", "Failed"] as const;

export function JobsPage({
  query: { namespace, phase = "", search = "" },
}: Pick<Route, "query">): JSX.Element {
  const live = useLive<JobListing>(view(["gpujobs"], { namespace, phase, search }), { keep: true });
  const counts = live.data?.phases ?? {};
  const phases = PHASES.filter((each) => counts[each] || each === phase).map((each) => [
    each,
    `${each} ${number(counts[each] ?? 0)}`,
  ]);
  const tools = (
    <div class="tools">
      <input
        type="search"
        aria-label="Filter jobs"
        placeholder="Name or queue"
        maxLength={253}
        value={search}
        onInput={(event) => adjust({ search: event.currentTarget.value })}
      />
      <Choice
        label="Phase"
        options={{ "": "All", ...Object.fromEntries(phases) }}
        value={phase}
        onChoose={(chosen) => adjust({ phase: chosen })}
      />
    </div>
  );
  return (
    <>
      <Heading title="Jobs" />
      <Queues />
      <Card title="Waiting jobs first" tools={tools}>
        <Loaded live={live}>
          {(jobs) =>
            jobs.total > 0 ? (
              <JobTable jobs={jobs} />
            ) : (
              <Empty title={phase || search ? "No job matches" : "No jobs that you may list"}>
                {phase || search ? (
                  "Clear the filter, or choose another namespace."
                ) : (
                  <>
                    Apply a GpuJob, or start one with <code>tutti job run</code>.
                  </>
                )}
              </Empty>
            )
          }
        </Loaded>
      </Card>
    </>
  );
}

function whereOrWhy({ phase, model, domains, message }: JobRow): string {
  if (phase !== "Running" || !model) return inLocalTime(message);
  const where =
    domains.length > 3 ? counted(domains.length, "NVLink domain") : domains.map(shortDomain).join(", ");
  return where ? `${model} in ${where}` : model;
}

function JobTable({ jobs }: { jobs: JobListing }): JSX.Element {
  return (
    <>
      <Table columns={["Job", "Phase", "GPUs", "Queue", "Where, or why not", "Submitted"]}>
        {jobs.items.map((job) => (
          <tr key={`${job.namespace}/${job.name}`}>
            <NameCell {...job} page="jobs" />
            <td>
              <Badge word={job.phase} />
            </td>
            <td class="name">
              {number(job.workers * job.gpusPerWorker)}
              <small>
                {job.workers} × {job.gpusPerWorker}
              </small>
            </td>
            <td class="name">
              {job.queue}
              {job.priority !== 0 && <small>priority {job.priority}</small>}
            </td>
            <td class="wide">
              {job.reason && <b>{job.reason}: </b>}
              <span class="muted">{whereOrWhy(job)}</span>
            </td>
            <td>
              <Time at={job.createdAt} />
            </td>
          </tr>
        ))}
      </Table>
      <Rest of={jobs} />
    </>
  );
}
