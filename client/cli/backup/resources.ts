// The kinds that a backup holds, read with all of their fields.
import { z } from "zod";
import { GROUP, VERSION } from "../../../crds/kind.ts";
import { namespaces, secrets } from "../../../crds/kubernetes/builtin.ts";
import type { Resource } from "../../../crds/kubernetes/resource.ts";
import { crdManifests } from "../../../sandbox/tutti/manifests.ts";
import { savedObject } from "./archive.ts";

const times = z.object({ creationTimestamp: z.string(), deletionTimestamp: z.string().optional() });
const liveObject = savedObject.extend({ metadata: savedObject.shape.metadata.extend(times.shape) });
export type LiveObject = z.infer<typeof liveObject>;

const definition = z.object({ scope: z.string(), names: z.object({ kind: z.string(), plural: z.string() }) });

// These keep every field, where the usual resources keep those that this release reads.
export const wholeNamespaces: Resource<LiveObject> = { ...namespaces, schema: liveObject };
export const wholeSecrets: Resource<LiveObject> = { ...secrets, schema: liveObject };

export function wholeKinds(): Resource<LiveObject>[] {
  return crdManifests().map(({ spec }) => {
    const { scope, names } = definition.parse(spec);
    return {
      apiVersion: `${GROUP}/${VERSION}`,
      ...names,
      namespaced: scope === "Namespaced",
      schema: liveObject,
    };
  });
}
