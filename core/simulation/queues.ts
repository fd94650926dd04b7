import { parseAllDocuments } from "yaml";
import { z } from "zod";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { describeIssues } from "../lib/errors.ts";
import { toQueuePolicy } from "../scheduling/input/translate.ts";
import type { QueuePolicy } from "../scheduling/types.ts";
import { decode } from "./table.ts";

const anyObject = z.looseObject({
  kind: z.string(),
  items: z.array(z.looseObject({ kind: z.string() })).optional(),
});
const manifest = z.object({ metadata: z.object({ name: z.string() }), spec: gpuQueues.spec });

/** The GpuQueues in a manifest, or in what `kubectl get gpuqueues -o yaml` prints. */
export function readQueues(bytes: Uint8Array): QueuePolicy[] {
  const objects = parseAllDocuments(decode(bytes)).flatMap((document) => {
    if (document.errors[0]) throw document.errors[0];
    const { data } = anyObject.safeParse(document.toJS());
    return data?.items ?? data ?? [];
  });
  const queues = objects
    .filter(({ kind }) => kind === gpuQueues.kind)
    .map((object, index) => {
      const { data, error } = manifest.safeParse(object);
      if (data) return toQueuePolicy(data);
      throw new Error(`GpuQueue ${index + 1}: ${describeIssues(error)}`);
    });
  if (queues.length === 0) throw new Error("there is no GpuQueue in it");
  return queues;
}
