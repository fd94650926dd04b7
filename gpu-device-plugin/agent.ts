import { once } from "node:events";
import { type Logger, pino } from "pino";
import { messageOf } from "../core/errors.ts";
import { INVENTORY_VERSION, type Inventory } from "../crds/schemas/node-inventory.ts";
import type { Config } from "./config.ts";
import { GpuMonitor } from "./gpu-monitor.ts";
import { HealthFile } from "./health-file.ts";
import { Host } from "./host.ts";
import { serveHttp } from "./http.ts";
import { troubleJournal } from "./journal.ts";
import { Holders } from "./kubelet/holders.ts";
import { injectionFor } from "./kubelet/injection.ts";
import { DevicePlugin } from "./kubelet/plugin.ts";
import { rivalPlugins } from "./kubelet/rivals.ts";
import { DeviceService } from "./kubelet/service.ts";
import { Loop, loggingFailures } from "./loop.ts";
import { createMetrics, type Sources } from "./metrics.ts";
import { Publisher } from "./publisher.ts";
import { WekaMonitor } from "./weka/monitor.ts";

const KUBELET_CHECK_MS = 500;
const PUBLISH_RETRY_MS = 2000;
const SURVEYS_PER_NODE_CHECK = 6;

/** Runs until SIGTERM or SIGINT. Driver, Weka, kubelet and API server each have a loop, so none can stall another. */
export async function runAgent(config: Config): Promise<void> {
  const log = pino({ level: config.logLevel, base: { node: config.nodeName || undefined } });
  const host = new Host(config.hostRoot);
  const file = new HealthFile(config.stateDir, host.bootId());
  const monitor = new GpuMonitor(config, host, file.load());
  const weka = new WekaMonitor(config);
  const service = new DeviceService(monitor, (gpus) => injectionFor(gpus, config, host));
  const sources = { monitor, weka, service, holders: new Holders(config.kubeletDir) };
  const plugin = new DevicePlugin(service, config, log);

  const every = (intervalMs: number): { intervalMs: number; log: Logger } => ({ intervalMs, log });
  const describing = new Loop("describe the Node", describer(config, sources, log), {
    ...every(config.interval),
    retryMs: PUBLISH_RETRY_MS,
  });
  const probeWeka = (): Promise<void> => weka.survey().then(() => describing.wake());
  const probing = new Loop("probe Weka", probeWeka, every(config.interval));
  const surveying = new Loop("survey the GPUs", () => monitor.survey(), every(config.interval));
  const offering = new Loop("offer GPUs to the kubelet", () => plugin.maintain(), every(KUBELET_CHECK_MS));

  monitor.on("stale", () => surveying.wake());
  // First of all listeners, so that a fault is on disk before anyone hears of it.
  monitor.prependListener("update", () => {
    try {
      file.save(monitor.health);
    } catch (error) {
      log.error(`GPU faults will not outlive this process: ${messageOf(error)}`);
    }
    describing.wake();
  });

  let isReady = false;
  await serveHttp(config, createMetrics(sources), () => isReady);
  // Nothing is said before it is known, so that a restart does not take labels or GPUs away for a moment.
  const start = async (): Promise<void> => {
    const offered = surveying.start().then(() => (config.devicePlugin ? offering.start() : undefined));
    await Promise.all([offered, probing.start()]);
    await describing.start();
    isReady = true;
    log.info(`Watching ${monitor.gpus.length} GPUs and ${weka.filesystems.length} Weka filesystems`);
  };
  void start();

  await Promise.race([once(process, "SIGTERM"), once(process, "SIGINT")]);
  for (const loop of [describing, probing, surveying, offering]) loop.stop();
  monitor.removeAllListeners();
  plugin.close();
  await monitor.close();
}

function describer(config: Config, { monitor, weka, holders }: Sources, log: Logger): () => Promise<void> {
  const { nodeName, kubeletDir, interval, devicePlugin } = config;
  const publisher = nodeName ? new Publisher(nodeName, SURVEYS_PER_NODE_CHECK * interval, log) : undefined;
  if (!publisher) log.warn("Without --node-name no labels and no inventory are published");
  const journal = troubleJournal(log);
  const askKubelet = loggingFailures("ask the kubelet which pods hold GPUs", () => holders.refresh(), log);
  return async () => {
    if (monitor.gpus.length > 0) await askKubelet();
    const rivals = devicePlugin ? await rivalPlugins(kubeletDir) : [];
    const inventory: Inventory = {
      version: INVENTORY_VERSION,
      driver: monitor.driver,
      gpus: monitor.gpus.map((gpu) =>
        gpu.fault ? { ...gpu, fault: { ...gpu.fault, pod: holders.latest(gpu.uuid) } } : gpu,
      ),
      filesystems: weka.filesystems,
      ...(rivals.length > 0 && { rivalPlugins: rivals }),
    };
    journal(inventory);
    await publisher?.publish(inventory);
  };
}
