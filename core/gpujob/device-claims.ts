// What a template's own DRA claims ask for.
import {
  type ClaimSpec,
  type DeviceClass,
  deviceClasses,
  resourceClaims,
  resourceClaimTemplates,
} from "../../crds/kubernetes/dra.ts";
import { CHANNEL_DRIVER, GPU_CLASS } from "../gpu/dra.ts";
import { addCount, sumOf } from "../lib/collections.ts";
import type { Reach } from "../scheduling/types.ts";
import type { Cause } from "./assess.ts";
import { missing } from "./prerequisites.ts";
import type { Find, References } from "./references.ts";

export interface DeviceNeeds {
  obstacle?: Cause | undefined;
  reaches: Reach[];
  /** By DeviceClass, how many devices each worker claims. */
  perWorker: Record<string, number>;
  /** Whether the template brings its own GPUs, or its own IMEX channel. */
  gpus: boolean;
  imexChannel: boolean;
}

export interface Devices {
  find: Find;
  /** Whether the driver has any ResourceSlice. */
  publishes(driver: string): boolean;
}

interface Request {
  deviceClass: string;
  exists: boolean;
  driver: string | undefined;
  kind: "gpu" | "channel" | "other";
  /** Absent when it asks for all that match. */
  count: number | undefined;
}

export function deviceNeeds(references: References, gpusPerWorker: number, devices: Devices): DeviceNeeds {
  const { find } = devices;
  const templates = references.resourceClaimTemplates.map((name) => ({
    name,
    found: find(resourceClaimTemplates, name),
  }));
  const shared = references.resourceClaims.map((name) => ({ name, found: find(resourceClaims, name) }));
  const own = templates.flatMap(({ found }) => requestsOf(found?.spec.spec, find));
  const sharedRequests = shared.flatMap(({ found }) => requestsOf(found?.spec, find));
  const perWorker = new Map<string, number>();
  for (const { deviceClass, count = 1 } of own) addCount(perWorker, deviceClass, count);
  const gpus = own.filter(({ kind }) => kind === "gpu");
  const obstacles = [
    ...templates.map(({ name, found }) =>
      found ? undefined : missing(resourceClaimTemplates, name, "DeviceMissing"),
    ),
    ...shared.map(({ name, found }) => (found ? undefined : missing(resourceClaims, name, "DeviceMissing"))),
    ...[...own, ...sharedRequests].map((request) => whyUnmet(request, devices)),
    sharedRequests.some(({ kind }) => kind !== "other")
      ? invalid(
          "a worker needs GPUs and an IMEX channel of its own: name a ResourceClaimTemplate in place of the ResourceClaim",
        )
      : undefined,
    whyMiscounted(gpus, gpusPerWorker),
  ];
  return {
    obstacle: obstacles.find(Boolean),
    reaches: shared.flatMap(({ name, found }) => {
      const terms = found?.status.allocation?.nodeSelector?.nodeSelectorTerms;
      return terms ? [{ of: `the ResourceClaim ${name}`, terms }] : [];
    }),
    perWorker: Object.fromEntries(perWorker),
    gpus: gpus.length > 0,
    imexChannel: own.some(({ kind }) => kind === "channel"),
  };
}

function whyUnmet({ deviceClass, exists, driver }: Request, { publishes }: Devices): Cause | undefined {
  if (!exists) return missing(deviceClasses, deviceClass, "DeviceMissing");
  if (!driver || publishes(driver)) return undefined;
  return {
    reason: "DeviceMissing",
    message: `waits for ${driver}, the driver of the DeviceClass ${deviceClass}, to offer devices`,
  };
}

function whyMiscounted(gpus: Request[], gpusPerWorker: number): Cause | undefined {
  const total = sumOf(gpus, ({ count = Number.NaN }) => count);
  if (gpus.length === 0 || total === gpusPerWorker) return undefined;
  const asked = Number.isNaN(total) ? "all of a node's GPUs" : total;
  return invalid(
    `spec.gpusPerWorker is ${gpusPerWorker}, and the template's resourceClaims ask for ${asked}: make them agree`,
  );
}

/** The first choice of each request. */
function requestsOf(spec: ClaimSpec | undefined, find: Find): Request[] {
  return (spec?.devices?.requests ?? []).flatMap(([first]) => {
    if (!first?.deviceClassName) return [];
    const found = find(deviceClasses, first.deviceClassName);
    return {
      deviceClass: first.deviceClassName,
      count: first.count,
      exists: found !== undefined,
      ...devicesOf(found),
    };
  });
}

/** Sites define classes of their own over NVIDIA's devices. Their selectors are CEL, which is read here and not run. */
function devicesOf(deviceClass: DeviceClass | undefined): Pick<Request, "driver" | "kind"> {
  const selector = deviceClass?.spec.selectors?.map(({ cel }) => cel?.expression).join(" ") ?? "";
  const drivers = [...selector.matchAll(/device\.driver\s*==\s*['"]([^'"]+)/g)].map(([, name]) => name);
  const driver = new Set(drivers).size === 1 ? drivers[0] : undefined;
  const name = deviceClass?.metadata.name ?? "";
  if (name === GPU_CLASS || (driver === GPU_CLASS && !/==\s*['"](mig|vfio)['"]/.test(selector)))
    return { driver, kind: "gpu" };
  const channel = driver === CHANNEL_DRIVER || /(^|[.-])(imex|channel)([.-]|$)/.test(name);
  return { driver, kind: channel ? "channel" : "other" };
}

function invalid(message: string): Cause {
  return { reason: "InvalidSpec", message };
}
