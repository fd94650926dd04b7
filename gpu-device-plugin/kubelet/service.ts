import {
  type handleUnaryCall,
  type ServerWritableStream,
  status,
  type UntypedServiceImplementation,
} from "@grpc/grpc-js";
import { type AllocationRequest, affinityOf, preferredAllocation } from "../../core/gpu/allocation.ts";
import { awaitsFabric } from "../../core/gpu/health-checks.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Gpu } from "../../crds/schemas/node-inventory.ts";
import type { GpuMonitor } from "../gpu-monitor.ts";
import type { Injector } from "./injection.ts";

export const PLUGIN_OPTIONS = { getPreferredAllocationAvailable: true };

type Watch = ServerWritableStream<object, object>;

/** Answers the kubelet, always from what the monitor already knows: no answer waits for the driver. */
export class DeviceService {
  readonly #monitor: GpuMonitor;
  readonly #injector: Injector;
  /** Each open ListAndWatch, with what it was last told. */
  readonly #watches = new Map<Watch, string>();

  constructor(monitor: GpuMonitor, injector: Injector) {
    this.#monitor = monitor;
    this.#injector = injector;
    monitor.on("update", () => this.#announce());
  }

  get isWatched(): boolean {
    return this.#watches.size > 0;
  }

  get offered(): Gpu[] {
    return this.#monitor.gpus.filter((gpu) => !gpu.mig);
  }

  /** Why no container could be given any of the GPUs, if that is so. */
  get obstacle(): string | undefined {
    const obstacles = this.offered.map((gpu) => this.#injector.obstacle(gpu));
    return obstacles.includes(undefined) ? undefined : obstacles[0];
  }

  handlers(): UntypedServiceImplementation {
    return {
      GetDevicePluginOptions: unary(() => PLUGIN_OPTIONS),
      ListAndWatch: (watch: Watch) => {
        this.#watches.set(watch, "");
        watch.on("cancelled", () => this.#watches.delete(watch));
        this.#announce();
      },
      GetPreferredAllocation: unary(({ containers }: { containers: AllocationRequest[] }) => {
        const affinity = affinityOf(this.#monitor.readings);
        return { containers: containers.map((choice) => ({ ids: preferredAllocation(choice, affinity) })) };
      }),
      Allocate: unary(({ containers }: { containers: { ids: string[] }[] }) => ({
        containers: containers.map(({ ids }) => this.#injector.inject(this.#find(ids))),
      })),
    };
  }

  /** In the order of their indices, so that a container's GPU 0 does not depend on the kubelet's whim. */
  #find(ids: string[]): Gpu[] {
    const gpus = this.offered.filter((gpu) => ids.includes(gpu.uuid));
    const unknown = ids.find((id) => !gpus.some((gpu) => gpu.uuid === id));
    if (unknown !== undefined) throw new Error(`this node offers no GPU ${unknown}`);
    return gpus;
  }

  #isUsable(gpu: Gpu): boolean {
    return this.#monitor.isAnswering && !gpu.fault && !awaitsFabric(gpu) && !this.#injector.obstacle(gpu);
  }

  #announce(): void {
    const devices = this.offered.map((gpu) => ({
      id: gpu.uuid,
      health: this.#isUsable(gpu) ? "Healthy" : "Unhealthy",
      ...(gpu.numaNode !== undefined && { topology: { nodes: [{ id: gpu.numaNode }] } }),
    }));
    const news = JSON.stringify(devices);
    for (const [watch, told] of this.#watches) {
      if (told === news) continue;
      this.#watches.set(watch, news);
      watch.write({ devices });
    }
  }
}

function unary<Request>(answer: (request: Request) => object): handleUnaryCall<Request, object> {
  return ({ request }, reply) => {
    try {
      reply(null, answer(request));
    } catch (error) {
      reply({ code: status.INVALID_ARGUMENT, details: messageOf(error) });
    }
  };
}
