// The servers that the sandbox simulates.

/** One kind of GPU server, as its driver describes it. */
export interface HardwareProfile {
  product: string;
  architecture: "Hopper" | "Blackwell";
  computeCapability: string;
  memoryMib: number;
  gpusPerNode: number;
  nvlinksPerGpu: number;
  coherentMemory: boolean;
  /** As in the label `kubernetes.io/arch`. */
  cpuArchitecture: "amd64" | "arm64";
  /** More than one where NVLink spans a rack. */
  nodesPerDomain: number;
}

const hgx = {
  gpusPerNode: 8,
  nvlinksPerGpu: 18,
  coherentMemory: false,
  cpuArchitecture: "amd64",
  nodesPerDomain: 1,
} as const;
const nvl72 = {
  gpusPerNode: 4,
  nvlinksPerGpu: 18,
  coherentMemory: true,
  cpuArchitecture: "arm64",
  nodesPerDomain: 18,
} as const;
const hopper = { architecture: "Hopper", computeCapability: "9.0" } as const;
const blackwell = { architecture: "Blackwell", computeCapability: "10.0" } as const;
const blackwellUltra = { architecture: "Blackwell", computeCapability: "10.3" } as const;

export const PROFILES = {
  h100: { product: "NVIDIA H100 80GB HBM3", memoryMib: 81_559, ...hopper, ...hgx },
  h200: { product: "NVIDIA H200", memoryMib: 143_771, ...hopper, ...hgx },
  gh200: {
    product: "NVIDIA GH200 480GB",
    memoryMib: 97_871,
    ...hopper,
    gpusPerNode: 1,
    nvlinksPerGpu: 0,
    coherentMemory: true,
    cpuArchitecture: "arm64",
    nodesPerDomain: 1,
  },
  b200: { product: "NVIDIA B200", memoryMib: 183_359, ...blackwell, ...hgx },
  b300: { product: "NVIDIA B300 SXM6 AC", memoryMib: 275_040, ...blackwellUltra, ...hgx },
  gb200: { product: "NVIDIA GB200", memoryMib: 189_471, ...blackwell, ...nvl72 },
  gb300: { product: "NVIDIA GB300", memoryMib: 284_208, ...blackwellUltra, ...nvl72 },
} as const satisfies Record<string, HardwareProfile>;

export type ProfileName = keyof typeof PROFILES;

export function isProfileName(name: string): name is ProfileName {
  return Object.hasOwn(PROFILES, name);
}
