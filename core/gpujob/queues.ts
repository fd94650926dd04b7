import { DEFAULT_QUEUE, type GpuQueue } from "../../crds/schemas/gpuqueue.ts";
import { labelOf, satisfies } from "../scheduling/selectors.ts";
import type { Cause } from "./assess.ts";

export interface Tenancy {
  namespace: string;
  labels: Record<string, string>;
}

/** The name of the queue that a job is in, or why it can be in none. */
export function chooseQueue(asked: string | undefined, tenancy: Tenancy, queues: GpuQueue[]): string | Cause {
  const covering = queues
    .filter((queue) => covers(queue, tenancy))
    .map(({ metadata }) => metadata.name)
    .sort();
  const [only = DEFAULT_QUEUE, ...others] = covering;
  const choices = [only, ...others];
  if (asked === undefined && others.length === 0) return only;
  if (asked !== undefined && choices.includes(asked)) return asked;
  const fix = `set spec.queue to ${choices.join(" or ")}`;
  return asked === undefined
    ? { reason: "QueueAmbiguous", message: `several queues cover the namespace ${tenancy.namespace}: ${fix}` }
    : {
        reason: "QueueNotAllowed",
        message: `no queue ${asked} covers the namespace ${tenancy.namespace}: ${fix}`,
      };
}

function covers({ spec }: GpuQueue, { namespace, labels }: Tenancy): boolean {
  if (spec.namespaces?.includes(namespace)) return true;
  if (!spec.namespaceSelector) return false;
  const { matchLabels = {}, matchExpressions = [] } = spec.namespaceSelector;
  const exact = Object.entries(matchLabels).map(([key, value]) => ({ key, operator: "In", values: [value] }));
  return [...exact, ...matchExpressions].every((requirement) =>
    satisfies(labelOf({ labels }, requirement.key), requirement),
  );
}
