// Dynamic Resource Allocation. Kubernetes serves it as v1 from 1.34, and on 1.32 and 1.33 as a beta if that is enabled.
import { z } from "zod";
import { type ObjectOf, resource } from "./builtin.ts";
import type { Resource } from "./resource.ts";
import { nodeSelector } from "./selectors.ts";

/** The one version whose requests have no `exactly`, and whose devices have a `basic`. */
export const DRA_V1BETA1 = "resource.k8s.io/v1beta1";

const dra = (kind: string, plural: string, namespaced: boolean): Omit<Resource<unknown>, "schema"> => ({
  apiVersion: "resource.k8s.io/v1",
  fallbacks: ["resource.k8s.io/v1beta2", DRA_V1BETA1],
  kind,
  plural,
  namespaced,
});

export const deviceClasses = resource(dra("DeviceClass", "deviceclasses", false), {
  spec: z
    .object({
      selectors: z.array(z.object({ cel: z.object({ expression: z.string() }).optional() })).optional(),
    })
    .default({}),
});
export type DeviceClass = ObjectOf<typeof deviceClasses>;

const text = z.object({ string: z.string().optional() }).optional();
const deviceFacts = z.object({
  attributes: z.object({ type: text, productName: text, architecture: text }).optional(),
  capacity: z.object({ memory: z.object({ value: z.string() }).optional() }).optional(),
  taints: z.array(z.object({ effect: z.string() })).optional(),
});

export const resourceSlices = resource(dra("ResourceSlice", "resourceslices", false), {
  spec: z.object({
    driver: z.string(),
    nodeName: z.string().optional(),
    pool: z.object({ name: z.string(), generation: z.number() }),
    devices: z
      .array(
        deviceFacts.extend({ basic: deviceFacts.optional() }).transform(({ basic, ...own }) => basic ?? own),
      )
      .nullish(),
  }),
});
export type ResourceSlice = ObjectOf<typeof resourceSlices>;

const wanted = z.object({
  deviceClassName: z.string().optional(),
  /** Absent when the request is for all that match. */
  count: z.number().optional(),
});
const claimSpec = z.object({
  devices: z
    .object({
      requests: z
        .array(
          wanted
            .extend({ exactly: wanted.optional(), firstAvailable: z.array(wanted).optional() })
            .transform(({ exactly, firstAvailable, ...own }) => firstAvailable ?? [exactly ?? own]),
        )
        .nullish(),
    })
    .optional(),
});
/** Each of its requests is a list of alternatives. */
export type ClaimSpec = z.infer<typeof claimSpec>;

export const resourceClaimTemplates = resource(dra("ResourceClaimTemplate", "resourceclaimtemplates", true), {
  spec: z.object({ spec: claimSpec }),
});

const allocated = z.object({
  driver: z.string(),
  pool: z.string(),
  device: z.string(),
  adminAccess: z.boolean().nullish(),
});

export const resourceClaims = resource(dra("ResourceClaim", "resourceclaims", true), {
  spec: claimSpec,
  status: z
    .object({
      allocation: z
        .object({
          devices: z.object({ results: z.array(allocated).nullish() }).optional(),
          nodeSelector: nodeSelector.optional(),
        })
        .optional(),
      reservedFor: z.array(z.object({ resource: z.string(), name: z.string(), uid: z.string() })).optional(),
    })
    .default({}),
});
export type ResourceClaim = ObjectOf<typeof resourceClaims>;
