import { Counter, Gauge, Registry } from "prom-client";
import type { Reading } from "../core/gpu/reading.ts";
import type { Gpu } from "../crds/schemas/node-inventory.ts";
import type { GpuMonitor } from "./gpu-monitor.ts";
import type { Holders } from "./kubelet/holders.ts";
import type { DeviceService } from "./kubelet/service.ts";
import type { WekaMonitor } from "./weka/monitor.ts";

export interface Sources {
  monitor: GpuMonitor;
  weka: WekaMonitor;
  holders: Holders;
  service: DeviceService;
}

type Sample = [labels: Record<string, string>, value: number | boolean | undefined];

const GPU_LABELS = ["gpu", "uuid", "model"];

const times = (value: number | undefined, factor: number): number | undefined => value && value * factor;

const FROM_READINGS: [name: string, help: string, value: (reading: Reading) => number | undefined][] = [
  ["utilization_ratio", "Share of time in which a kernel ran.", (r) => times(r.utilizationPercent, 0.01)],
  ["memory_used_bytes", "GPU memory in use.", (r) => r.memoryUsedBytes],
  ["memory_total_bytes", "GPU memory in all.", (r) => times(r.gpu.memoryMib, 2 ** 20)],
  ["temperature_celsius", "Temperature of the die.", (r) => r.temperatureCelsius],
  ["power_watts", "Power drawn.", (r) => r.powerWatts],
  ["energy_joules_total", "Energy used since the last reset.", (r) => r.energyJoules],
  ["ecc_uncorrected_total", "Uncorrectable ECC errors since the last reset.", (r) => r.uncorrectedEccErrors],
  ["nvlinks_active", "NVLinks that are up.", (r) => r.gpu.nvlinks.active],
];

function identify({ index, uuid, model }: Gpu): Record<string, string> {
  return { gpu: String(index), uuid, model };
}

/** Made from the last survey at each scrape, so that a scrape never reaches the driver and no series goes stale. */
export function createMetrics({ monitor, weka, holders, service }: Sources): Registry {
  const registry = new Registry();
  const expose = (name: string, help: string, labelNames: string[], samples: () => Sample[]): void => {
    const metric = new (name.endsWith("_total") ? Counter : Gauge)({
      name,
      help,
      labelNames,
      registers: [registry],
      collect() {
        metric.reset();
        for (const [labels, value] of samples()) if (value !== undefined) metric.inc(labels, Number(value));
      },
    });
  };

  for (const [name, help, value] of FROM_READINGS) {
    expose(`tutti_gpu_${name}`, help, GPU_LABELS, () =>
      monitor.readings.map((reading) => [identify(reading.gpu), value(reading)]),
    );
  }
  expose("tutti_gpu_healthy", "1 unless the GPU has a fault.", GPU_LABELS, () =>
    monitor.gpus.map((gpu) => [identify(gpu), !gpu.fault]),
  );
  expose("tutti_gpu_fault", "1 for each fault, by reason.", [...GPU_LABELS, "reason"], () =>
    monitor.gpus.flatMap((gpu) => (gpu.fault ? [[{ ...identify(gpu), reason: gpu.fault.reason }, 1]] : [])),
  );
  // Not "namespace" and "pod", which Prometheus sets to the agent's own.
  const holderLabels = [...GPU_LABELS, "holder_namespace", "holder_pod"];
  expose("tutti_gpu_allocated", "1 for each GPU that a pod holds.", holderLabels, () =>
    monitor.gpus.flatMap((gpu) => {
      const pod = holders.current.get(gpu.uuid);
      return pod ? [[{ ...identify(gpu), holder_namespace: pod.namespace, holder_pod: pod.name }, 1]] : [];
    }),
  );
  expose("tutti_weka_ready", "1 while the filesystem answers.", ["filesystem"], () =>
    weka.filesystems.map(({ name, state }) => [{ filesystem: name }, state === "Ready"]),
  );
  expose("tutti_agent_driver_up", "1 while NVML answers.", [], () => [[{}, monitor.isAnswering]]);
  expose("tutti_agent_kubelet_connected", "1 while the kubelet watches the device plugin.", [], () => [
    [{}, service.isWatched],
  ]);

  const xids = new Counter({
    name: "tutti_gpu_xid_errors_total",
    help: "XID events since the agent started, harmless ones too.",
    labelNames: [...GPU_LABELS, "xid"],
    registers: [registry],
  });
  monitor.on("xid", (uuid, xid) => {
    const gpu = monitor.health.records[uuid]?.gpu;
    if (gpu) xids.inc({ ...identify(gpu), xid });
  });
  return registry;
}
