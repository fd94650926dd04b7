// Which of a worker's containers get its GPUs.
import type { ResourceList } from "../../crds/kubernetes/pod.ts";
import { sumOf } from "../lib/collections.ts";
import { parseQuantity } from "../lib/quantity.ts";

interface Asker {
  name: string;
  restartPolicy?: string | null | undefined;
  resources?: { limits?: ResourceList | null; requests?: ResourceList | null } | null | undefined;
}

export interface Askers {
  containers: readonly Asker[];
  initContainers?: readonly Asker[] | null | undefined;
}

export interface ContainerGpus {
  /** By name, the containers that run side by side. Their GPUs add up to the worker's. */
  lasting: Map<string, number>;
  /** Init containers, which use some of the same GPUs first. */
  early: Map<string, number>;
}

export function gpusAskedBy({ resources }: Asker, gpuResource: string): number | undefined {
  const quantity = resources?.limits?.[gpuResource] ?? resources?.requests?.[gpuResource];
  return quantity === undefined || quantity === null ? undefined : parseQuantity(quantity);
}

/** Those that ask get them. If none does, they go to the first container that has not asked for 0. */
export function containerGpus(spec: Askers, gpusPerWorker: number, gpuResource: string): ContainerGpus {
  const asked = (containers: readonly Asker[]): Map<string, number> =>
    new Map(
      containers
        .map((container) => [container.name, gpusAskedBy(container, gpuResource) ?? 0] as const)
        .filter(([, gpus]) => gpus > 0),
    );
  const { sidecars = [], early = [] } = Object.groupBy(spec.initContainers ?? [], ({ restartPolicy }) =>
    restartPolicy === "Always" ? "sidecars" : "early",
  );
  const lasting = asked([...spec.containers, ...sidecars]);
  const first = spec.containers.find((container) => gpusAskedBy(container, gpuResource) === undefined);
  if (lasting.size === 0 && first) lasting.set(first.name, gpusPerWorker);
  return { lasting, early: asked(early) };
}

/** Why what the containers ask for is not what the job does. */
export function gpuMismatch({ lasting, early }: ContainerGpus, gpusPerWorker: number): string | undefined {
  const total = sumOf(lasting.values(), (gpus) => gpus);
  const asked = total === gpusPerWorker ? Math.max(total, ...early.values()) : total;
  const fraction = [...lasting, ...early].find(([, gpus]) => !Number.isInteger(gpus));
  if (fraction) return `the container ${fraction[0]} asks for ${fraction[1]} GPUs: ask for whole ones`;
  if (asked === gpusPerWorker) return undefined;
  const fix = asked > 0 ? `set it to ${asked}, or change their limits` : "drop a limit of 0";
  return `is ${gpusPerWorker}, and the template's containers ask for ${asked}: ${fix}`;
}
