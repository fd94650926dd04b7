// What a pod takes from its node, counted as kube-scheduler counts it.
import type { LimitRange } from "../../../crds/kubernetes/builtin.ts";
import type { Container, Pod, PodFootprint, ResourceList } from "../../../crds/kubernetes/pod.ts";
import { messageOf } from "../../lib/errors.ts";
import { parseQuantity } from "../../lib/quantity.ts";
import { type Demand, type HostPort, IMEX_CHANNEL, type Resources } from "../types.ts";

/** In thousandths, the finest that Kubernetes keeps, so that a pod's total is rounded only once. */
type Amounts = Map<string, number>;

/** Beyond any node, and small enough that no sum is infinite. */
const MOST = 2 ** 63;

function amountsOf(list: ResourceList | null | undefined, field: string): Amounts {
  return new Map(
    Object.entries(list ?? {}).map(([name, quantity]) => {
      try {
        return [name, thousandthsOf(Math.min(parseQuantity(quantity), MOST))];
      } catch (error) {
        throw new Error(`${field}.${name}: ${messageOf(error)}`);
      }
    }),
  );
}

/** Rounds up, but not past the noise in a product such as 1.1 × 1000. */
function thousandthsOf(value: number): number {
  return Number.isInteger(value) ? value * 1000 : Math.ceil(Number((value * 1000).toPrecision(15)));
}

function resourcesOf(amounts: Amounts): Resources {
  const whole = [...amounts].map(([name, amount]) => [
    name,
    name === "cpu" ? amount : Math.ceil(amount / 1000),
  ]);
  return Object.fromEntries(whole.filter(([, amount]) => amount !== 0));
}

export function allocatableOf(list: ResourceList | undefined): Resources {
  return resourcesOf(amountsOf(list, "status.allocatable"));
}

function combine(all: Amounts[], merge: (a: number, b: number) => number): Amounts {
  const result: Amounts = new Map();
  for (const [name, amount] of all.flatMap((amounts) => [...amounts])) {
    result.set(name, merge(result.get(name) ?? 0, amount));
  }
  return result;
}
const sum = (...all: Amounts[]): Amounts => combine(all, (a, b) => a + b);
const max = (...all: Amounts[]): Amounts => combine(all, Math.max);

const isSidecar = ({ restartPolicy }: Container): boolean => restartPolicy === "Always";
const isPodLevel = (name: string): boolean =>
  name === "cpu" || name === "memory" || name.startsWith("hugepages-");

/** The most that runs at once: each init container beside the sidecars before it, or all that keep running. */
function peakOf(spec: PodFootprint, requestsOf: (container: Container) => Amounts): Amounts {
  let sidecars: Amounts = new Map();
  let peak: Amounts = new Map();
  for (const container of spec.initContainers ?? []) {
    const running = sum(sidecars, requestsOf(container));
    if (isSidecar(container)) sidecars = running;
    peak = max(peak, running);
  }
  return max(peak, sum(sidecars, ...spec.containers.map(requestsOf)));
}

function hostPortsOf({ containers, initContainers = [], hostNetwork }: PodFootprint): HostPort[] {
  const ports = [...initContainers.filter(isSidecar), ...containers].flatMap(
    (container) => container.ports ?? [],
  );
  return ports.flatMap(({ hostPort, containerPort, protocol, hostIP }) => {
    const port = hostPort || (hostNetwork ? containerPort : 0);
    const address = hostIP && hostIP !== "0.0.0.0" ? { ip: hostIP } : {};
    return port > 0 ? [{ port, protocol: protocol || "TCP", ...address }] : [];
  });
}

function demandOf(spec: PodFootprint, containers: Amounts, podLevel: Amounts, gpuResource: string): Demand {
  const requests = new Map([...containers, ...[...podLevel].filter(([name]) => isPodLevel(name))]);
  const { [gpuResource]: gpus = 0, ...resources } = resourcesOf(
    sum(requests, amountsOf(spec.overhead, "overhead")),
  );
  return { gpus, resources, hostPorts: hostPortsOf(spec) };
}

/** Of a pod that exists. While it is being resized it holds the larger of its old and new sizes. */
export function podDemand({ spec, status }: Pod, gpuResource: string): Demand {
  const infeasible = status.conditions?.some(
    ({ type, reason }) => type === "PodResizePending" && reason === "Infeasible",
  );
  const statuses = [...(status.containerStatuses ?? []), ...(status.initContainerStatuses ?? [])];
  const statusOf = ({ name }: Container): (typeof statuses)[number] | undefined =>
    statuses.find((each) => each.name === name);
  const wanted = (of: Pick<Container, "resources">): ResourceList | undefined =>
    (!infeasible && of.resources?.requests) || undefined;
  const allocated = (of: Container): ResourceList | undefined =>
    statusOf(of)?.allocatedResources ?? wanted(of);
  const actuated = (of: Container): ResourceList | undefined =>
    statusOf(of)?.resources?.requests ?? allocated(of);
  const peak = (listOf: typeof allocated): Amounts =>
    peakOf(spec, (each) => amountsOf(listOf(each), each.name));

  const reported = [status.allocatedResources, status.resources?.requests].map((list) =>
    amountsOf(list, "status"),
  );
  const granted =
    status.allocatedResources && status.resources?.requests ? reported : [peak(allocated), peak(actuated)];
  const podLevel = spec.resources?.requests
    ? max(amountsOf(wanted(spec), "resources"), ...reported)
    : new Map();
  return demandOf(spec, max(peak(wanted), ...granted), podLevel, gpuResource);
}

/** Of a pod yet to be made from this spec, with the defaults that the API server will fill in. */
export function templateDemand(
  spec: PodFootprint,
  limitRanges: readonly LimitRange[],
  gpuResource: string,
): Demand {
  const defaults = defaultsOf(limitRanges, (limit) => ({ ...limit.default, ...limit.defaultRequest }));
  const containers = peakOf(spec, ({ name, resources }) => {
    const field = `spec.template.spec: container ${name}: resources`;
    const limits = amountsOf(resources?.limits, `${field}.limits`);
    return new Map([...defaults, ...limits, ...amountsOf(resources?.requests, `${field}.requests`)]);
  });
  const limits = [...amountsOf(spec.resources?.limits, "spec.template.spec.resources.limits")];
  const podLevel = new Map([
    ...limits.filter(([name]) => name.startsWith("hugepages-") || !containers.has(name)),
    ...amountsOf(spec.resources?.requests, "spec.template.spec.resources.requests"),
  ]);
  return demandOf(spec, containers, podLevel, gpuResource);
}

/** The limits of such a pod, which matter only to a ResourceQuota. */
export function templateLimits(spec: PodFootprint, limitRanges: readonly LimitRange[]): Resources {
  const defaults = defaultsOf(limitRanges, (limit) => limit.default);
  const containers = peakOf(
    spec,
    ({ name, resources }) => new Map([...defaults, ...amountsOf(resources?.limits, name)]),
  );
  const limits = new Map([...containers, ...amountsOf(spec.resources?.limits, "resources.limits")]);
  const overhead = [...amountsOf(spec.overhead, "overhead")].filter(([name]) => limits.get(name));
  return resourcesOf(sum(limits, new Map(overhead)));
}

type Limit = NonNullable<LimitRange["spec"]["limits"]>[number];

/** Which of several LimitRanges wins is not defined, so this allows for the largest. */
function defaultsOf(
  limitRanges: readonly LimitRange[],
  listOf: (limit: Limit) => ResourceList | undefined,
): Amounts {
  return max(
    ...limitRanges
      .flatMap((range) => range.spec.limits ?? [])
      .filter(({ type }) => type === "Container")
      .map((limit) => amountsOf(listOf(limit), "LimitRange")),
  );
}

export function withImexChannel(demand: Demand): Demand {
  return { ...demand, resources: { ...demand.resources, [IMEX_CHANNEL]: 1 } };
}
