import type { JobAnswer } from "../../../core/gpujob/api.ts";
import { formatDuration } from "../../../core/lib/duration.ts";
import { counted } from "../../../core/lib/text.ts";
import type { DomainReport, JobList } from "../../../core/scheduling/explanation/schema.ts";
import { type Cell, plain, table } from "../output.ts";

const HEADLINES: Record<JobAnswer["verdict"], [applied: string, planned: string]> = {
  Placed: ["has its GPUs", "would have its GPUs"],
  Stopping: ["is stopping", "would stop"],
  Starts: ["is about to start", "would start now"],
  Preempts: ["is preempting other jobs", "would preempt other jobs, then start"],
  Waits: ["is waiting", "would wait"],
  Held: ["is not in line for GPUs", "would not get in line for GPUs"],
  Finished: ["has finished", "would finish"],
};
const NODES_SHOWN = 8;
const JOBS_IN_A_CELL = 3;

/** An answer for people: the verdict, then the facts, then the domains. */
export function describeAnswer(
  answer: JobAnswer,
  { applied, now = Date.now() }: { applied: boolean; now?: number },
): string {
  const { namespace, name, verdict, reason, message, position, placement, domains, omittedDomains } = answer;
  const jobs = (list: JobList, limit?: number): string => listJobs(list, namespace, limit);
  const facts = {
    Needs: `${counted(answer.gpus, "GPU")} for ${counted(answer.workers, "worker")}`,
    Queue: answer.queue + (position ? `, place ${position.place} of ${position.of}` : ""),
    Ahead: position && jobs(position.ahead),
    Why: [reason, message].filter(Boolean).join(": "),
    Nodes: placement && shortList([...new Set(placement.nodes)]),
    Preempts: jobs(answer.victims),
    "Latest start": verdict === "Waits" ? describeStart(answer.latestStart, now) : undefined,
  };
  const lines = Object.entries(facts).flatMap(([label, value]) =>
    value ? `  ${`${label}:`.padEnd(14)}${plain(value)}` : [],
  );
  const row = (domain: DomainReport): Cell[] => [
    domain.name,
    domain.model,
    domain.nodes,
    `${domain.room}/${answer.workers}`,
    domain.obstacles.map(({ what, nodes }) => `${nodes} ${what}`).join(", "),
    jobs(domain.jobs, JOBS_IN_A_CELL),
  ];
  if (domains.length > 0)
    lines.push(
      "",
      table(["DOMAIN", "MODEL", "NODES", "WORKERS THAT FIT", "IN THE WAY", "JOBS"], domains.map(row)),
    );
  if (omittedDomains > 0)
    lines.push(`...and ${counted(omittedDomains, "domain")} with no more room than these.`);
  return [`${plain(name)} ${HEADLINES[verdict][applied ? 0 : 1]}.`, ...lines].join("\n");
}

function describeStart(latestStart: string | undefined, now: number): string {
  if (!latestStart) return "not known";
  const left = formatDuration(Math.max(1000, Date.parse(latestStart) - now));
  return `${latestStart} (in ${left}), unless a job that outranks it arrives`;
}

function listJobs({ named, others }: JobList, home: string, limit = named.length): string {
  const shown = named
    .slice(0, limit)
    .map(
      ({ namespace, name, gpus }) =>
        `${namespace === home ? "" : `${namespace}/`}${name} (${counted(gpus, "GPU")})`,
    );
  const rest = others + named.length - shown.length;
  return [...shown, ...(rest > 0 ? [counted(rest, "other job")] : [])].join(", ");
}

function shortList(nodes: string[]): string {
  const more = nodes.length - NODES_SHOWN;
  return nodes.slice(0, NODES_SHOWN).join(", ") + (more > 0 ? `, and ${more} more` : "");
}
