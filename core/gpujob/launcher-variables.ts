// The environment from which torchrun, Lightning, Accelerate and JAX find the rest of the gang.
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import { hostname } from "./workers.ts";

const DEFAULT_PORT = 29500;
const PORT_VARIABLES = ["MASTER_PORT", "PET_MASTER_PORT"];

export type Variable = { name: string; value?: unknown };

export interface Rendezvous {
  /** Undefined when only the kubelet can work it out, as from `valueFrom`. */
  port: number | undefined;
  /** The template's variable that says so, if any. */
  variable?: string | undefined;
}

/** Where rank 0 listens. A port that the template gives to one launcher holds for all of them. */
export function rendezvousOf(containers: readonly { env?: readonly Variable[] | null }[]): Rendezvous {
  const own = containers.flatMap(({ env }) => env ?? []).find(({ name }) => PORT_VARIABLES.includes(name));
  if (!own) return { port: DEFAULT_PORT };
  const port = /^\d{1,5}$/.test(String(own.value)) ? Number(own.value) : 0;
  return { port: port > 0 && port < 65_536 ? port : undefined, variable: own.name };
}

/** Ours come first, so that the user's can refer to them as `$(NAME)`. */
export function withDefaults(own: Variable[], defaults: Record<string, string>): Variable[] {
  return [...missingFrom(own, defaults), ...own];
}

function missingFrom(own: Variable[], defaults: Record<string, string>): Variable[] {
  const taken = new Set(own.map(({ name }) => name));
  return Object.entries(defaults).flatMap(([name, value]) => (taken.has(name) ? [] : [{ name, value }]));
}

interface Process {
  job: GpuJob;
  rank: number;
  /** Of the container, or of the worker for a container that has none. */
  gpus: number;
  /** For a container that names no port itself. */
  rendezvous: Rendezvous;
}

/** A container's `env`, with the launchers' variables that it does not set itself. */
export function withLauncherVariables(own: Variable[], { job, rank, gpus, rendezvous }: Process): Variable[] {
  const head = `${hostname(job, 0)}.${job.metadata.name}`;
  const [workers, index] = [String(job.spec.workers), String(rank)];
  const variables = {
    PET_NNODES: workers,
    PET_NPROC_PER_NODE: String(gpus),
    PET_NODE_RANK: index,
    PET_MASTER_ADDR: head,
    MASTER_ADDR: head,
    WORLD_SIZE: workers,
    RANK: index,
    NODE_RANK: index,
    // It tells Lightning that the processes exist already, which is true only if one is enough.
    ...(gpus === 1 && { LOCAL_RANK: "0" }),
    JAX_NUM_PROCESSES: workers,
    JAX_PROCESS_ID: index,
  };
  const portVariables = (port: string): Record<string, string> => ({
    MASTER_PORT: port,
    PET_MASTER_PORT: port,
    JAX_COORDINATOR_ADDRESS: `${head}:${port}`,
  });
  const { port, variable } = rendezvousOf([{ env: own }]);
  // A reference is expanded only after the variable that it names.
  if (port === undefined)
    return [...withDefaults(own, variables), ...missingFrom(own, portVariables(`$(${variable})`))];
  const chosen = variable ? port : (rendezvous.port ?? DEFAULT_PORT);
  return withDefaults(own, { ...variables, ...portVariables(String(chosen)) });
}
