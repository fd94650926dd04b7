// What a template's own DRA claims ask for.
import {
  type ClaimSpec,
  deviceClasses,
  resourceClaims,
  resourceClaimTemplates,
} from "../../crds/kubernetes/dra.ts";
import { GPU_CLASS } from "../gpu/dra.ts";
import { sumOf } from "../lib/collections.ts";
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

/** Clusters define classes of their own over NVIDIA's channels, and a class's selector is CEL that is not run here. */
const CHANNEL = /(^|[.-])(imex|channel)([.-]|$)/;

export function deviceNeeds(references: References, gpusPerWorker: number, find: Find): DeviceNeeds {
  const templates = references.resourceClaimTemplates.map((name) => ({
    name,
    found: find(resourceClaimTemplates, name),
  }));
  const shared = references.resourceClaims.map((name) => ({ name, found: find(resourceClaims, name) }));
  const own = templates.flatMap(({ found }) => requestsOf(found?.spec.spec));
  const all = [...own, ...shared.flatMap(({ found }) => requestsOf(found?.spec))];
  const perWorker = Object.fromEntries(
    Map.groupBy(own, ({ deviceClass }) => deviceClass)
      .entries()
      .map(([name, requests]) => [name, sumOf(requests, ({ count = gpusPerWorker }) => count)]),
  );
  const gpus = perWorker[GPU_CLASS];
  const obstacles = [
    ...templates.flatMap(({ name, found }) =>
      found ? [] : missing(resourceClaimTemplates, name, "DeviceMissing"),
    ),
    ...shared.flatMap(({ name, found }) => (found ? [] : missing(resourceClaims, name, "DeviceMissing"))),
    ...all.flatMap(({ deviceClass: name }) =>
      find(deviceClasses, name) ? [] : missing(deviceClasses, name, "DeviceMissing"),
    ),
    ...shared
      .filter(({ found }) => requestsOf(found?.spec).some(({ deviceClass }) => deviceClass === GPU_CLASS))
      .map(({ name }) =>
        mismatch(`the ResourceClaim ${name} would share its GPUs: name a ResourceClaimTemplate instead`),
      ),
    ...(gpus === undefined || gpus === gpusPerWorker
      ? []
      : [
          mismatch(
            `spec.gpusPerWorker is ${gpusPerWorker}, and the template's resourceClaims ask for ${gpus}: make them agree`,
          ),
        ]),
  ];
  return {
    obstacle: obstacles[0],
    reaches: shared.flatMap(({ name, found }) => {
      const terms = found?.status.allocation?.nodeSelector?.nodeSelectorTerms;
      return terms ? [{ of: `the ResourceClaim ${name}`, terms }] : [];
    }),
    perWorker,
    gpus: gpus !== undefined,
    imexChannel: own.some(({ deviceClass }) => CHANNEL.test(deviceClass)),
  };
}

/** The first choice of each request. */
function requestsOf(spec: ClaimSpec | undefined): { deviceClass: string; count?: number | undefined }[] {
  return (spec?.devices?.requests ?? []).flatMap(([first]) =>
    first?.deviceClassName ? [{ deviceClass: first.deviceClassName, count: first.count }] : [],
  );
}

function mismatch(message: string): Cause {
  return { reason: "InvalidSpec", message };
}
