// Reads what a cluster has before an install.
import { z } from "zod";
import type { KubeClient, Scope } from "../../../../backends/kube/client.ts";
import { hasStatus, lacksRights } from "../../../../backends/kube/errors.ts";
import { namespaces, type ObjectOf, resource } from "../../../../crds/kubernetes/builtin.ts";
import { type Resource, stringMap } from "../../../../crds/kubernetes/resource.ts";
import { at } from "../resources.ts";

export const DRA = "resource.k8s.io";
export const GPU_DRIVER = "gpu.nvidia.com";
export const ENFORCE = "pod-security.kubernetes.io/enforce";

const text = z.string().default("");
const listOf = <T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> =>
  z.preprocess((value) => value ?? [], z.array(item));

const nodes = resource(at("v1", "Node"), {
  spec: z.object({ providerID: text }).prefault({}),
  status: z
    .object({
      capacity: stringMap.default({}),
      nodeInfo: z.object({ containerRuntimeVersion: text, osImage: text }).prefault({}),
    })
    .prefault({}),
});
const daemonSets = resource(at("apps/v1", "DaemonSet", true), {
  spec: z.object({
    template: z.object({
      spec: z.object({
        runtimeClassName: text,
        containers: listOf(z.object({ image: text })),
        volumes: listOf(z.object({ hostPath: z.object({ path: text }).prefault({}) })),
      }),
    }),
  }),
  status: z.object({ desiredNumberScheduled: z.number().default(0) }).prefault({}),
});
const deployments = resource(at("apps/v1", "Deployment", true), {});
const storageClasses = resource(
  { ...at("storage.k8s.io/v1", "StorageClass"), plural: "storageclasses" },
  { provisioner: text },
);
const csiDrivers = resource(at("storage.k8s.io/v1", "CSIDriver"), {});
const deviceClasses = resource({ ...at(`${DRA}/v1`, "DeviceClass"), plural: "deviceclasses" }, {});
const attributes = z.object({ type: z.object({ string: text }).prefault({}) });
const resourceSlices = resource(at(`${DRA}/v1`, "ResourceSlice"), {
  spec: z.object({
    nodeName: text,
    pool: z.object({ name: text, generation: z.number() }),
    devices: listOf(z.object({ attributes: attributes.prefault({}) })),
  }),
});
const pods = resource(at("v1", "Pod", true), {});
const discovery = z.object({
  groups: listOf(z.object({ name: text, preferredVersion: z.object({ version: text }) })),
});

export type Node = ObjectOf<typeof nodes>;
export type DaemonSet = ObjectOf<typeof daemonSets>;
export type StorageClass = ObjectOf<typeof storageClasses>;

/** What was read, or why it could not be. */
export type Read<T> = T | Error;

export interface Admission {
  /** Whether Tutti's namespace exists, and the level on its label. */
  exists: boolean;
  level: string | undefined;
  /** What the API server said against a privileged pod, or null if it would take one. */
  refusal: Read<string | null>;
}

export interface Survey {
  namespace: string;
  version: string;
  /** Each API group, with its preferred version. */
  groups: Map<string, string>;
  nodes: Read<Node[]>;
  /** Only those that have a node to run on: GKE has many that never do. */
  daemonSets: Read<DaemonSet[]>;
  gpuOperators: Read<ObjectOf<typeof deployments>[]>;
  storageClasses: Read<StorageClass[]>;
  csiDrivers: Read<string[]>;
  deviceClasses: Read<string[]>;
  gpuSlices: Read<ObjectOf<typeof resourceSlices>[]>;
  admission: Read<Admission>;
}

/** For a check that cannot do without it. */
export function must<T>(read: Read<T>): T {
  if (read instanceof Error) throw read;
  return read;
}

export function orNone<T>(read: Read<T[]>): T[] {
  return read instanceof Error ? [] : read;
}

function attempt<T>(call: Promise<T>): Promise<Read<T>> {
  return call.catch((error: unknown) => (error instanceof Error ? error : new Error(String(error))));
}

/** Throws only when the cluster is out of reach, or does not know the caller. */
export async function survey(kube: KubeClient, namespace: string): Promise<Survey> {
  const apis = await kube.call(discovery, { method: "GET", path: "/apis" });
  const groups = new Map(apis.groups.map(({ name, preferredVersion }) => [name, preferredVersion.version]));
  const { gitVersion } = await kube.call(z.object({ gitVersion: text }), { method: "GET", path: "/version" });
  const names = async (kind: typeof csiDrivers): Promise<string[]> =>
    (await kube.list(kind)).map(({ metadata }) => metadata.name);
  const list = <T>(kind: Resource<T>, scope?: Scope): Promise<Read<T[]>> => attempt(kube.list(kind, scope));
  const dra = groups.get(DRA);
  const scheduled = async (): Promise<DaemonSet[]> =>
    (await kube.list(daemonSets)).filter(({ status }) => status.desiredNumberScheduled > 0);
  return {
    namespace,
    version: gitVersion,
    groups,
    nodes: await list(nodes),
    daemonSets: await attempt(scheduled()),
    gpuOperators: await list(deployments, { fieldSelector: "metadata.name=gpu-operator" }),
    storageClasses: await list(storageClasses),
    csiDrivers: await attempt(names(csiDrivers)),
    deviceClasses: dra ? await attempt(names({ ...deviceClasses, apiVersion: `${DRA}/${dra}` })) : [],
    gpuSlices: dra === "v1" ? await list(resourceSlices, { fieldSelector: `spec.driver=${GPU_DRIVER}` }) : [],
    admission: await attempt(admissionIn(kube, namespace)),
  };
}

async function admissionIn(kube: KubeClient, namespace: string): Promise<Admission> {
  const own = await kube.get(namespaces, { name: namespace });
  const level = own?.metadata.labels?.[ENFORCE];
  const trial = async (): Promise<string | null> =>
    tryPrivileged(kube, own ? namespace : await unlabelled(kube));
  return { exists: own !== undefined, level, refusal: await attempt(trial()) };
}

/** A namespace that is treated as a new one would be. No API shows the cluster's default, which Talos sets. */
async function unlabelled(kube: KubeClient): Promise<string> {
  for (const name of ["default", "kube-public", "kube-node-lease"]) {
    const found = await kube.get(namespaces, { name });
    if (found && !found.metadata.labels?.[ENFORCE]) return name;
  }
  throw new Error("no namespace shows what a new one would enforce");
}

/** A dry run of a pod with the agent's privileges. */
async function tryPrivileged(kube: KubeClient, namespace: string): Promise<string | null> {
  const spec = {
    containers: [
      { name: "agent", image: "tutti:preflight", securityContext: { privileged: true, runAsUser: 0 } },
    ],
    volumes: [{ name: "host", hostPath: { path: "/" } }],
  };
  try {
    await kube.create(
      pods,
      { metadata: { namespace, generateName: "tutti-preflight-" }, spec },
      { dryRun: "All" },
    );
    return null;
  } catch (error) {
    if (!hasStatus(error, 400, 403, 422) || lacksRights(error)) throw error;
    // Quotas are the last to be asked, so every policy has agreed.
    return /(exceeded|failed|insufficient) quota/.test(error.message) ? null : error.message;
  }
}
