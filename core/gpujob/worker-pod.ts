import { DRA_V1BETA1 } from "../../crds/kubernetes/dra.ts";
import { type OwnerReference, ownedBy } from "../../crds/kubernetes/resource.ts";
import {
  ATTEMPT_LABEL,
  type GpuJob,
  gpuJobs,
  JOB_LABEL,
  NODE_ANNOTATION,
  RANK_LABEL,
} from "../../crds/schemas/gpujob.ts";
import { GPU_CLASS } from "../gpu/dra.ts";
import { addedTolerations } from "../scheduling/input/translate.ts";
import type { FleetSettings } from "../scheduling/types.ts";
import { containerGpus } from "./container-gpus.ts";
import { rendezvousOf, withDefaults, withLauncherVariables } from "./launcher-variables.ts";
import { type EditableContainer, type EditableSpec, editableSpec } from "./template.ts";
import { hostname, podName } from "./workers.ts";

const GPU_CLAIM = "tutti-gpus";
const IMEX_CLAIM = "tutti-imex-channel";

/** What one worker gets besides the job's template. */
export interface WorkerOptions {
  rank: number;
  node: string;
  settings: FleetSettings;
  /** A victim must not be able to put off its preemption for ever. */
  maxGraceSeconds: number;
  environment: Record<string, string>;
  /** The claim for each Weka filesystem, at this node's path. */
  wekaClaims: Map<string, string>;
  imexClaimTemplate?: string | undefined;
  /** On a node that offers its GPUs through DRA. It has no template if the job's own claims ask for them. */
  gpuClaim?: { template?: string | undefined } | undefined;
}

export type Child = {
  metadata: {
    name: string;
    namespace: string | undefined;
    labels: Record<string, string>;
    annotations?: Record<string, string> | undefined;
    ownerReferences: OwnerReference[];
  };
  spec: Record<string, unknown>;
};

/** None of the job's own labels are passed on: Argo CD and Flux would take the child for theirs. */
export function childMetadata(job: GpuJob, name: string): Child["metadata"] {
  const { namespace, name: jobName } = job.metadata;
  return { name, namespace, labels: { [JOB_LABEL]: jobName }, ownerReferences: [ownedBy(gpuJobs, job)] };
}

/** By attempt, so that a pod stranded on a lost node drops out of DNS. */
export function workerSelector({ metadata, status }: GpuJob): Record<string, string> {
  return { [JOB_LABEL]: metadata.name, [ATTEMPT_LABEL]: String(status.attempt) };
}

export function headlessService(job: GpuJob): Child {
  return {
    metadata: childMetadata(job, job.metadata.name),
    spec: { clusterIP: "None", publishNotReadyAddresses: true, selector: workerSelector(job) },
  };
}

/** A name for a child that an earlier job of this name may still have one of. */
export function uniqueName({ metadata }: GpuJob): string {
  return `${metadata.name}-${metadata.uid.slice(0, 4)}`;
}

/** The ResourceClaimTemplate of a worker's GPUs, with a request for each container that has some. */
export function gpuClaimTemplate(job: GpuJob, { gpuResource }: FleetSettings, apiVersion: string): Child {
  const { lasting } = containerGpus(
    editableSpec.parse(job.spec.template.spec),
    job.spec.gpusPerWorker,
    gpuResource,
  );
  const requests = [...lasting].map(([container, count]) => {
    const exactly = { deviceClassName: GPU_CLASS, allocationMode: "ExactCount", count };
    return {
      name: requestOf(container, lasting) ?? "gpus",
      ...(apiVersion === DRA_V1BETA1 ? exactly : { exactly }),
    };
  });
  return {
    metadata: childMetadata(job, `${uniqueName(job)}-gpus`),
    spec: { spec: { devices: { requests } } },
  };
}

/** Only where containers divide the claim between them. */
function requestOf(container: string, lasting: ReadonlyMap<string, number>): string | undefined {
  return lasting.size > 1 && lasting.has(container) ? container : undefined;
}

export function workerPod(job: GpuJob, options: WorkerOptions): Child {
  const { rank, node, settings, wekaClaims, imexClaimTemplate, gpuClaim } = options;
  const { template, gpusPerWorker } = job.spec;
  const spec = editableSpec.parse(template.spec);
  const filesystems = [...wekaClaims.keys()];
  const mounts = (job.spec.weka ?? []).map(({ filesystem, ...mount }) => ({
    name: `tutti-weka-${filesystems.indexOf(filesystem)}`,
    ...mount,
  }));
  const volumes = [...wekaClaims.values()].map((claimName, index) => ({
    name: `tutti-weka-${index}`,
    persistentVolumeClaim: { claimName },
  }));
  const { lasting, early } = containerGpus(spec, gpusPerWorker, settings.gpuResource);
  const rendezvous = rendezvousOf(spec.containers);
  const complete = (container: EditableContainer): EditableContainer => {
    const gpus = lasting.get(container.name) ?? early.get(container.name);
    const process = { job, rank, gpus: gpus ?? gpusPerWorker, rendezvous };
    return {
      terminationMessagePolicy: "FallbackToLogsOnError",
      ...withDevices(container, { gpus, request: requestOf(container.name, lasting) }, options),
      env: withLauncherVariables(withDefaults(container.env ?? [], options.environment), process),
      volumeMounts: [...(container.volumeMounts ?? []), ...mounts],
    };
  };
  const containers = spec.containers.map(complete);
  const claims = Object.entries({ [GPU_CLAIM]: gpuClaim?.template, [IMEX_CLAIM]: imexClaimTemplate }).flatMap(
    ([name, resourceClaimTemplateName]) =>
      resourceClaimTemplateName ? [{ name, resourceClaimTemplateName }] : [],
  );

  return {
    metadata: {
      ...childMetadata(job, podName(job, rank)),
      labels: { ...template.metadata?.labels, ...workerSelector(job), [RANK_LABEL]: String(rank) },
      annotations: { ...template.metadata?.annotations, [NODE_ANNOTATION]: node },
    },
    spec: {
      ...spec,
      restartPolicy: "Never",
      terminationGracePeriodSeconds: Math.min(
        spec.terminationGracePeriodSeconds ?? 30,
        options.maxGraceSeconds,
      ),
      hostname: hostname(job, rank),
      subdomain: job.metadata.name,
      dnsPolicy: dnsPolicyOf(spec),
      affinity: pinned(spec.affinity, node),
      tolerations: [...(spec.tolerations ?? []), ...addedTolerations(spec, settings)],
      volumes: [...(spec.volumes ?? []), ...volumes],
      resourceClaims: [...(spec.resourceClaims ?? []), ...claims],
      initContainers: spec.initContainers?.map(complete),
      containers: spec.hostNetwork && rank === 0 ? withPort(containers, rendezvous.port) : containers,
    },
  };
}

/** On the host's network `ClusterFirst`, which `kubectl get` writes into every spec, means the node's resolver. */
function dnsPolicyOf({ hostNetwork, dnsPolicy }: EditableSpec): string | undefined {
  const clusterFirst = !dnsPolicy || dnsPolicy === "ClusterFirst";
  return hostNetwork && clusterFirst ? "ClusterFirstWithHostNet" : (dnsPolicy ?? undefined);
}

/** Declared, the head's port is kept from other people's pods too. */
function withPort(containers: EditableContainer[], port: number | undefined): EditableContainer[] {
  const [first, ...others] = containers;
  const declared = containers.some(({ ports }) => ports?.some(({ containerPort }) => containerPort === port));
  if (!first || !port || declared) return containers;
  return [{ ...first, ports: [...(first.ports ?? []), { containerPort: port }] }, ...others];
}

function withDevices(
  container: EditableContainer,
  { gpus, request }: { gpus: number | undefined; request: string | undefined },
  { settings: { gpuResource }, gpuClaim, imexClaimTemplate }: WorkerOptions,
): EditableContainer {
  const { resources } = container;
  const claimsOwn = gpuClaim && !gpuClaim.template && resources?.claims?.length;
  if (!gpus && !claimsOwn) return container;
  const { [gpuResource]: _limit, ...limits } = resources?.limits ?? {};
  const { [gpuResource]: _request, ...requests } = resources?.requests ?? {};
  const claims = [
    ...(resources?.claims ?? []),
    ...(gpuClaim?.template ? [{ name: GPU_CLAIM, request }] : []),
    ...(imexClaimTemplate ? [{ name: IMEX_CLAIM }] : []),
  ];
  if (!gpuClaim) limits[gpuResource] = String(gpus);
  return { ...container, resources: { ...resources, limits, requests, claims } };
}

/** Terms are alternatives, so each of them has to name the node. */
function pinned(affinity: EditableSpec["affinity"], node: string): EditableSpec["affinity"] {
  const terms =
    affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
  const pin = { key: "metadata.name", operator: "In", values: [node] };
  const nodeSelectorTerms = (terms.length > 0 ? terms : [{}]).map((term) => ({
    ...term,
    matchFields: [...(term.matchFields ?? []), pin],
  }));
  return {
    ...affinity,
    nodeAffinity: {
      ...affinity?.nodeAffinity,
      requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms },
    },
  };
}
