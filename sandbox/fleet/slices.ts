// What NVIDIA's DRA driver would publish for a simulated node.
import type { Manifest } from "../../backends/kube/client.ts";
import { GPU_CLASS } from "../../core/gpu/dra.ts";
import type { Inventory } from "../../crds/schemas/node-inventory.ts";

export const GPU_DEVICE_CLASS: Manifest = {
  metadata: { name: GPU_CLASS },
  spec: {
    selectors: [
      {
        cel: {
          expression: `device.driver == '${GPU_CLASS}' && device.attributes['${GPU_CLASS}'].type == 'gpu'`,
        },
      },
    ],
  },
};

export function gpuSlice(node: string, { gpus }: Inventory): Manifest {
  const devices = gpus.map(({ index, uuid, product, architecture = "", memoryMib }) => ({
    name: `gpu-${index}`,
    attributes: {
      type: { string: "gpu" },
      uuid: { string: uuid },
      productName: { string: product },
      architecture: { string: architecture },
    },
    capacity: { memory: { value: `${memoryMib}Mi` } },
  }));
  return {
    metadata: { name: `${node}-gpus` },
    spec: {
      driver: GPU_CLASS,
      nodeName: node,
      pool: { name: node, generation: 1, resourceSliceCount: 1 },
      devices,
    },
  };
}
