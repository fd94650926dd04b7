// NVML's binary interface on 64-bit Linux, under the names of nvml.h. The tests have a C compiler check every entry.

export const CONSTANTS = {
  NVML_SUCCESS: 0,
  NVML_ERROR_NO_PERMISSION: 4,
  NVML_ERROR_DRIVER_NOT_LOADED: 9,
  NVML_ERROR_TIMEOUT: 10,
  NVML_ERROR_FUNCTION_NOT_FOUND: 13,
  NVML_ERROR_GPU_IS_LOST: 15,
  NVML_ERROR_RESET_REQUIRED: 16,
  NVML_ERROR_LIB_RM_VERSION_MISMATCH: 18,
  NVML_DEVICE_UUID_V2_BUFFER_SIZE: 96,
  NVML_NVLINK_MAX_LINKS: 36,
  NVML_NVLINK_DEVICE_TYPE_GPU: 0,
  NVML_NVLINK_DEVICE_TYPE_SWITCH: 2,
  NVML_FEATURE_ENABLED: 1,
  NVML_DEVICE_MIG_ENABLE: 1,
  NVML_MEMORY_ERROR_TYPE_UNCORRECTED: 1,
  NVML_VOLATILE_ECC: 0,
  NVML_TEMPERATURE_GPU: 0,
  NVML_FI_DEV_GET_GPU_RECOVERY_ACTION: 230,
  NVML_GPU_RECOVERY_ACTION_GPU_RESET: 1,
  nvmlEventTypeDoubleBitEccError: 0x2,
  nvmlEventTypeXidCriticalError: 0x8,
  nvmlEventTypeGpuRecoveryAction: 0x8000,
  nvmlMemory_v2: 0x02000028,
  nvmlTemperature_v1: 0x0100000c,
  nvmlGpuFabricInfo_v2: 0x02000024,
  nvmlGpuFabricInfo_v3: 0x03000028,
} as const;

/** By the value of NVML_DEVICE_ARCH_<NAME>. */
export const ARCHITECTURES: Record<number, string> = {
  2: "Kepler",
  3: "Maxwell",
  4: "Pascal",
  5: "Volta",
  6: "Turing",
  7: "Ampere",
  8: "Ada",
  9: "Hopper",
  10: "Blackwell",
  13: "Rubin",
};

export type Field = readonly [offset: number, size: number];

const fabric = {
  version: [0, 4],
  clusterUuid: [4, 16],
  status: [20, 4],
  cliqueId: [24, 4],
  state: [28, 1],
  healthMask: [32, 4],
} as const;

/** Only the fields that the agent uses. */
export const STRUCTS = {
  nvmlMemory_t: { size: 24, fields: { total: [0, 8], used: [16, 8] } },
  nvmlMemory_v2_t: { size: 40, fields: { version: [0, 4], total: [8, 8], used: [32, 8] } },
  nvmlPciInfo_t: { size: 68, fields: { busId: [36, 32] } },
  nvmlUtilization_t: { size: 8, fields: { gpu: [0, 4] } },
  nvmlTemperature_v1_t: { size: 12, fields: { version: [0, 4], sensorType: [4, 4], temperature: [8, 4] } },
  nvmlC2cModeInfo_v1_t: { size: 4, fields: { isC2cEnabled: [0, 4] } },
  nvmlGpuFabricInfo_t: {
    size: 28,
    fields: { clusterUuid: [0, 16], status: [16, 4], cliqueId: [20, 4], state: [24, 1] },
  },
  nvmlGpuFabricInfo_v2_t: { size: 36, fields: fabric },
  nvmlGpuFabricInfo_v3_t: { size: 40, fields: { ...fabric, healthSummary: [36, 1] } },
  nvmlFieldValue_t: { size: 40, fields: { fieldId: [0, 4], nvmlReturn: [28, 4], "value.uiVal": [32, 4] } },
  nvmlEventData_t: { size: 32, fields: { device: [0, 8], eventType: [8, 8], eventData: [16, 8] } },
} as const satisfies Record<string, { size: number; fields: Record<string, Field> }>;

export type StructName = keyof typeof STRUCTS;
type FieldName<Name extends StructName> = Name extends unknown
  ? keyof (typeof STRUCTS)[Name]["fields"]
  : never;

/** Memory for NVML to fill. Both x86-64 and arm64 are little-endian. */
export class Struct<Name extends StructName> {
  readonly buffer: Buffer;
  readonly #fields: Record<PropertyKey, Field>;

  constructor(name: Name, values: Partial<Record<FieldName<Name>, number>> = {}) {
    this.buffer = Buffer.alloc(STRUCTS[name].size);
    this.#fields = STRUCTS[name].fields;
    for (const [field, value] of Object.entries(values)) {
      this.bytes(field as FieldName<Name>).writeUInt32LE(Number(value));
    }
  }

  /** Empty for a field that this version of the struct lacks. */
  bytes(field: FieldName<Name>): Buffer {
    const [offset, size] = this.#fields[field] ?? [0, 0];
    return this.buffer.subarray(offset, offset + size);
  }

  number(field: FieldName<Name>): number {
    return this.bytes(field).reduceRight((value, byte) => value * 256 + byte, 0);
  }
}

export function cString(bytes: Buffer): string {
  return bytes.toString("latin1").split("\0", 1)[0] ?? "";
}
