import { type FabricInfo, interpretFabric } from "../../core/gpu/fabric.ts";
import { modelOf } from "../../core/gpu/model.ts";
import type { Reading } from "../../core/gpu/reading.ts";
import { ARCHITECTURES, CONSTANTS as C, cString, Struct, type StructName } from "./abi.ts";
import { type Argument, type Library, NvmlError } from "./library.ts";

const GRACE_SUPERCHIP = /^G[HB]\d/;

/** One look at one GPU. A question that its driver cannot answer leaves a gap; only a lost GPU throws. */
export class Device {
  readonly handle: bigint;
  readonly uuid: string;
  readonly #library: Library;
  readonly #index: number;
  #resetRequired = false;

  constructor(library: Library, index: number) {
    this.#library = library;
    this.#index = index;
    const handle = Buffer.alloc(8);
    library.require("nvmlDeviceGetHandleByIndex_v2", index, handle);
    this.handle = handle.readBigUInt64LE();
    const uuid = Buffer.alloc(C.NVML_DEVICE_UUID_V2_BUFFER_SIZE);
    library.require("nvmlDeviceGetUUID", this.handle, uuid, uuid.length);
    this.uuid = cString(uuid);
  }

  read(): Reading {
    const name = Buffer.alloc(C.NVML_DEVICE_UUID_V2_BUFFER_SIZE);
    const product = this.#get("Name", name, name.length) ? cString(name) : "";
    const model = modelOf(product);
    const memory =
      this.#fill("MemoryInfo_v2", new Struct("nvmlMemory_v2_t", { version: C.nvmlMemory_v2 })) ??
      this.#fill("MemoryInfo", new Struct("nvmlMemory_t"));
    const c2c = this.#fill("C2cModeInfoV", new Struct("nvmlC2cModeInfo_v1_t"));
    const fabricInfo = this.#fabricInfo();
    const { fabric, problem } = fabricInfo ? interpretFabric(fabricInfo) : {};
    const { nvlinks, peers, switched } = this.#links();
    return {
      gpu: {
        index: this.#index,
        uuid: this.uuid,
        minor: this.#number("MinorNumber"),
        product,
        model,
        architecture: ARCHITECTURES[this.#number("Architecture") ?? -1],
        computeCapability: this.#numbers("CudaComputeCapability", 2)?.join("."),
        memoryMib: memory && Math.floor(memory.number("total") / 2 ** 20),
        pciAddress: this.#pciAddress("PciInfo_v3"),
        nvlinks,
        coherentMemory: c2c ? c2c.number("isC2cEnabled") !== 0 : GRACE_SUPERCHIP.test(model),
        fabric,
        mig: this.#numbers("MigMode", 2)?.[0] === C.NVML_DEVICE_MIG_ENABLE,
      },
      peers,
      switched,
      fabricProblem: problem,
      memoryUsedBytes: memory?.number("used"),
      ...this.#gauges(),
      ...this.#errors(),
    };
  }

  #gauges(): Partial<Reading> {
    const thousandths = (value: number | undefined): number | undefined => value && value / 1000;
    const sensor = { version: C.nvmlTemperature_v1, sensorType: C.NVML_TEMPERATURE_GPU };
    return {
      energyJoules: thousandths(this.#number("TotalEnergyConsumption")),
      powerWatts: thousandths(this.#number("PowerUsage")),
      utilizationPercent: this.#fill("UtilizationRates", new Struct("nvmlUtilization_t"))?.number("gpu"),
      temperatureCelsius:
        this.#fill("TemperatureV", new Struct("nvmlTemperature_v1_t", sensor))?.number("temperature") ??
        this.#number("Temperature", C.NVML_TEMPERATURE_GPU),
    };
  }

  #errors(): Partial<Reading> {
    const ecc = this.#number("TotalEccErrors", C.NVML_MEMORY_ERROR_TYPE_UNCORRECTED, C.NVML_VOLATILE_ECC);
    const [, , , remapFailed] = this.#numbers("RemappedRows", 4) ?? [];
    const field = new Struct("nvmlFieldValue_t", { fieldId: C.NVML_FI_DEV_GET_GPU_RECOVERY_ACTION });
    const answered =
      this.#get("FieldValues", 1, field.buffer) && field.number("nvmlReturn") === C.NVML_SUCCESS;
    const action = answered ? field.number("value.uiVal") : undefined;
    return {
      uncorrectedEccErrors: ecc,
      rowRemapFailed: Boolean(remapFailed),
      recoveryAction: this.#resetRequired ? action || C.NVML_GPU_RECOVERY_ACTION_GPU_RESET : action,
    };
  }

  #links(): Pick<Reading, "peers" | "switched"> & Pick<Reading["gpu"], "nvlinks"> {
    const links = { nvlinks: { active: 0, total: 0 }, peers: [] as string[], switched: false };
    for (let link = 0; link < C.NVML_NVLINK_MAX_LINKS; link++) {
      const state = this.#number("NvLinkState", link);
      if (state !== undefined) links.nvlinks.total++;
      if (state !== C.NVML_FEATURE_ENABLED) continue;
      links.nvlinks.active++;
      const remote = this.#number("NvLinkRemoteDeviceType", link) ?? C.NVML_NVLINK_DEVICE_TYPE_GPU;
      links.switched ||= remote === C.NVML_NVLINK_DEVICE_TYPE_SWITCH;
      const peer =
        remote === C.NVML_NVLINK_DEVICE_TYPE_GPU && this.#pciAddress("NvLinkRemotePciInfo_v2", link);
      if (peer) links.peers.push(peer);
    }
    return links;
  }

  #fabricInfo(): FabricInfo | undefined {
    type Version = "nvmlGpuFabricInfo_v3_t" | "nvmlGpuFabricInfo_v2_t" | "nvmlGpuFabricInfo_t";
    const ask = (what: string, name: Version, version?: number): Struct<Version> | undefined =>
      this.#fill(what, new Struct(name, version ? { version } : {}));
    const info =
      ask("GpuFabricInfoV", "nvmlGpuFabricInfo_v3_t", C.nvmlGpuFabricInfo_v3) ??
      ask("GpuFabricInfoV", "nvmlGpuFabricInfo_v2_t", C.nvmlGpuFabricInfo_v2) ??
      ask("GpuFabricInfo", "nvmlGpuFabricInfo_t");
    return (
      info && {
        clusterUuid: info.bytes("clusterUuid").toString("hex"),
        status: info.number("status"),
        cliqueId: info.number("cliqueId"),
        state: info.number("state"),
        healthMask: info.number("healthMask"),
        healthSummary: info.number("healthSummary"),
      }
    );
  }

  /** As sysfs spells it: in lower case, and with a domain of four digits where that is enough. */
  #pciAddress(what: string, ...args: number[]): string | undefined {
    const info = this.#fill(what, new Struct("nvmlPciInfo_t"), ...args);
    const busId = info && cString(info.bytes("busId"));
    return busId?.toLowerCase().replace(/^0+(?=\w{4,}:)/, "");
  }

  #fill<Name extends StructName>(
    what: string,
    struct: Struct<Name>,
    ...args: number[]
  ): Struct<Name> | undefined {
    return this.#get(what, ...args, struct.buffer) ? struct : undefined;
  }

  /** One result of 32 or 64 bits: zeroed little-endian memory reads the same for both. */
  #number(what: string, ...args: number[]): number | undefined {
    const result = Buffer.alloc(8);
    return this.#get(what, ...args, result) ? Number(result.readBigUInt64LE()) : undefined;
  }

  #numbers(what: string, count: number): number[] | undefined {
    const results = Array.from({ length: count }, () => Buffer.alloc(4));
    return this.#get(what, ...results) ? results.map((result) => result.readUInt32LE()) : undefined;
  }

  #get(what: string, ...args: Argument[]): boolean {
    const name = `nvmlDeviceGet${what}`;
    const code = this.#library.call(name, this.handle, ...args);
    if (code === C.NVML_ERROR_GPU_IS_LOST) throw new NvmlError(name, code);
    this.#resetRequired ||= code === C.NVML_ERROR_RESET_REQUIRED;
    return code === C.NVML_SUCCESS;
  }
}
