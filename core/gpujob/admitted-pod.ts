// A worker as the API server would store it, with what admission adds, such as a sidecar or a node selector.
import { z } from "zod";
import { type SchedulingSpec, schedulingSpec } from "../../crds/kubernetes/pod.ts";

/** The node that a dry run's pod is pinned to. */
export const ANY_NODE = "any";

export const admittedSpec = schedulingSpec.and(z.object({ priorityClassName: z.string().optional() }));
export type AdmittedSpec = z.infer<typeof admittedSpec>;

/** The template, with the admitted pod's say in which nodes will do. What Kubernetes adds to every pod is left out. */
export function withAdmission(template: SchedulingSpec, admitted: AdmittedSpec): SchedulingSpec {
  const pinned =
    admitted.affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
  const nodeSelectorTerms = pinned.map(({ matchFields = [], ...term }) => {
    const own = matchFields.filter(({ values }) => values?.join() !== ANY_NODE);
    return own.length > 0 ? { ...term, matchFields: own } : term;
  });
  const open =
    nodeSelectorTerms.length === 0 || nodeSelectorTerms.some((term) => Object.keys(term).length === 0);
  return {
    ...template,
    nodeSelector: admitted.nodeSelector,
    affinity: open
      ? undefined
      : { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } } },
    tolerations: admitted.tolerations?.filter(({ key }) => !key?.startsWith("node.kubernetes.io/")),
  };
}
