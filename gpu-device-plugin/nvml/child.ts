// The only process that loads libnvidia-ml.
import type { Reading, Unreadable } from "../../core/gpu/reading.ts";
import { serveParent, tellParent } from "../serve-parent.ts";
import { CONSTANTS as C, cString } from "./abi.ts";
import { Device } from "./device.ts";
import { EventStream } from "./events.ts";
import { Library, NvmlError } from "./library.ts";

export type NvmlRequest = { op: "system"; libraries: string[] } | { op: "read"; index: number };

export interface System {
  count: number;
  version: string | undefined;
  cuda: string | undefined;
}

let session: { library: Library; events: EventStream } | undefined;

function system(libraries: string[]): System {
  if (!session) {
    const library = new Library(libraries);
    library.require("nvmlInit_v2");
    session = { library, events: new EventStream(library, (event) => tellParent({ event })) };
  }
  const [count, version, cuda] = [Buffer.alloc(4), Buffer.alloc(96), Buffer.alloc(4)];
  session.library.require("nvmlDeviceGetCount_v2", count);
  session.library.call("nvmlSystemGetDriverVersion", version, version.length);
  session.library.call("nvmlSystemGetCudaDriverVersion", cuda);
  const release = cuda.readInt32LE();
  return {
    count: count.readUInt32LE(),
    version: cString(version) || undefined,
    cuda: release > 0 ? `${Math.floor(release / 1000)}.${Math.floor((release % 1000) / 10)}` : undefined,
  };
}

function read(index: number): Reading | Unreadable {
  if (!session) throw new Error("NVML has not been initialised");
  try {
    const device = new Device(session.library, index);
    session.events.add(device);
    return device.read();
  } catch (error) {
    if (!(error instanceof NvmlError)) throw error;
    const { code, message } = error;
    if (code === C.NVML_ERROR_GPU_IS_LOST) return { index, reason: "GpuLost", message };
    const needsReset = code === C.NVML_ERROR_RESET_REQUIRED;
    return { index, reason: needsReset ? "RecoveryRequired" : "GpuUnresponsive", message };
  }
}

await serveParent<NvmlRequest>((request) =>
  request.op === "system" ? system(request.libraries) : read(request.index),
);
