import * as z from "zod";

/** What the node agent writes on its Node. */
export const NODE_LABELS = {
  architecture: "tutti.dev/gpu.architecture",
  model: "tutti.dev/gpu.model",
  memoryMib: "tutti.dev/gpu.memory-mib",
  coherentMemory: "tutti.dev/gpu.coherent-memory",
  nvlinkDomain: "tutti.dev/nvlink-domain",
} as const;
export const WEKA_LABEL_PREFIX = "weka.tutti.dev/";
export const WEKA_READY = "ready";
export const INVENTORY_ANNOTATION = "tutti.dev/inventory";
export const INVENTORY_VERSION = 1;

const word = z.string().max(128);
const sentence = z.string().max(1024);
const count = z.int().nonnegative();

export const gpuFaultSchema = z.object({
  /** Xid, UncorrectableEcc, RowRemapFailed, RecoveryRequired, GpuLost, GpuUnresponsive, NvLinkDown or FabricUnhealthy. */
  reason: word,
  /** For people, such as "XID 79: the GPU has fallen off the bus; reboot the node". */
  message: sentence,
  xid: count.optional(),
  since: word,
  /** The pod to which the kubelet has given this GPU. It stays named for a short while after it has ended. */
  pod: z.object({ namespace: z.string().max(63), name: z.string().max(253) }).optional(),
});

export const gpuSchema = z.object({
  index: count,
  uuid: word,
  /** The number in its device file's name, /dev/nvidia<minor>. It may differ from the index. */
  minor: count.optional(),
  /** The driver's name for it, such as "NVIDIA H100 80GB HBM3". */
  product: word,
  model: word,
  architecture: word.optional(),
  computeCapability: word.optional(),
  memoryMib: count.optional(),
  pciAddress: word.optional(),
  numaNode: count.optional(),
  nvlinks: z.object({ active: count, total: count }),
  /** Joined to a Grace CPU by NVLink-C2C. */
  coherentMemory: z.boolean(),
  fabric: z
    .object({
      /** NotStarted, Registering, Registered or Failed. */
      state: word,
      /** Only in a multi-node domain: `<cluster uuid>.<clique>`. */
      domain: word.optional(),
    })
    .optional(),
  /** A GPU in MIG mode is not offered to the kubelet. */
  mig: z.boolean(),
  fault: gpuFaultSchema.optional(),
});

const filesystemSchema = z.object({
  name: z.string().max(255),
  /** Where this node has mounted it. */
  path: z.string().max(4096).startsWith("/"),
  /** Ready, Hung, Disconnected or Failed. */
  state: word,
  readOnly: z.boolean(),
  message: sentence.optional(),
});

// Reasons and states are open strings, so that an operator reads a newer agent's during an upgrade.
const inventorySchema = z.object({
  version: z.literal(INVENTORY_VERSION),
  driver: z.object({
    version: word.optional(),
    cuda: word.optional(),
    /** Why NVML gives no answer at present. */
    error: sentence.optional(),
    /** The GPU Operator's label, as `key=value`, for which the agent has let go of the driver. */
    pausedBy: sentence.optional(),
  }),
  gpus: z.array(gpuSchema).max(64),
  filesystems: z.array(filesystemSchema).max(64),
  /** Whether the host has an IMEX channel that containers with GPUs are given. Absent when the agent cannot tell. */
  imexChannel: z.boolean().optional(),
  /** What the agent's own device plugin does, on a node with GPUs: Serving, Yielded, Unable or Off. */
  devicePlugin: z.object({ state: word, message: sentence.optional() }).optional(),
  /** The sockets of other GPU device plugins and DRA drivers that run beside the agent's own, when it may not yield. */
  rivalPlugins: z.array(z.string().max(255)).max(8).optional(),
});

export type GpuFault = z.infer<typeof gpuFaultSchema>;
export type Gpu = z.infer<typeof gpuSchema>;
export type Filesystem = z.infer<typeof filesystemSchema>;
export type Inventory = z.infer<typeof inventorySchema>;

/** The inventory among a Node's annotations, if it has one. Throws when it cannot be read. */
export function readInventory(annotations: Record<string, string> | undefined): Inventory | undefined {
  const text = annotations?.[INVENTORY_ANNOTATION];
  if (text === undefined) return undefined;
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw new Error(`the annotation ${INVENTORY_ANNOTATION} is not JSON`);
  }
  const version = z.object({ version: z.int() }).safeParse(json).data?.version ?? 0;
  if (version > INVENTORY_VERSION) {
    throw new Error(`the annotation ${INVENTORY_ANNOTATION} has format ${version}; upgrade Tutti to read it`);
  }
  const parsed = inventorySchema.safeParse(json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new Error(
    `the annotation ${INVENTORY_ANNOTATION} is malformed at "${issue?.path.join(".")}": ${issue?.message}`,
  );
}
