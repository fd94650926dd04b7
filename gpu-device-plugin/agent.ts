import { once } from "node:events";
import { type Logger, pino } from "pino";
import { messageOf } from "../core/lib/errors.ts";
import { INVENTORY_VERSION, type Inventory } from "../crds/schemas/node-inventory.ts";
import type { Config } from "./config.ts";
import { GpuMonitor } from "./gpu-monitor.ts";
import { HealthFile } from "./health-file.ts";
import { Host } from "./host.ts";
import { serveHttp } from "./http.ts";
import { Holders } from "./kubelet/holders.ts";
import { Injector } from "./kubelet/injection.ts";
import { Offer } from "./kubelet/offer.ts";
import { PluginHistory } from "./kubelet/plugin-history.ts";
import { DeviceService } from "./kubelet/service.ts";
import { Loop, loggingFailures } from "./loop.ts";
import { createMetrics, type Sources } from "./metrics.ts";
import { OwnNode } from "./own-node.ts";
import { Publisher } from "./publisher.ts";
import { troubleLog } from "./trouble-log.ts";
import { WekaMonitor } from "./weka/monitor.ts";

const KUBELET_CHECK_MS = 500;
const PUBLISH_RETRY_MS = 2000;
const NODE_RETRY_MS = 3000;
const SURVEYS_PER_NODE_CHECK = 6;

/** Runs until SIGTERM or SIGINT. Driver, Weka, kubelet and API server each have a loop, so none can stall another. */
export async function runAgent(config: Config): Promise<void> {
  const log = pino({ level: config.logLevel, base: { node: config.nodeName || undefined } });
  const host = new Host(config.hostRoot);
  const file = new HealthFile(config.stateDir, host.bootId());
  const monitor = new GpuMonitor(config, host, file.load());
  const weka = new WekaMonitor(config);
  const node = new OwnNode(config.nodeName);
  const injector = new Injector(config, host, node);
  const service = new DeviceService(monitor, injector);
  const sources = { monitor, weka, service, holders: new Holders(config.kubeletDir) };
  const history = new PluginHistory(config.stateDir, file.exists, log);
  const offer = new Offer({ config, monitor, service, node, history, log });

  const every = (intervalMs: number): { intervalMs: number; log: Logger } => ({ intervalMs, log });
  const describing = new Loop(
    "describe the Node",
    describer(config, { ...sources, node, offer, injector }, log),
    {
      ...every(config.interval),
      retryMs: PUBLISH_RETRY_MS,
    },
  );
  const probeWeka = (): Promise<void> => weka.survey().then(() => describing.wake());
  const probing = new Loop("probe Weka", probeWeka, every(config.interval));
  const survey = (): Promise<void> => {
    injector.refresh();
    return node.pausedBy ? monitor.pause(node.pausedBy) : monitor.survey();
  };
  const surveying = new Loop("survey the GPUs", survey, every(config.interval));
  const offering = new Loop("offer GPUs to the kubelet", () => offer.maintain(), every(KUBELET_CHECK_MS));
  const stopping = new AbortController();
  const following = new Loop("follow the Node", () => node.follow(stopping.signal), every(NODE_RETRY_MS));

  node.on("change", () => surveying.wake());
  offer.on("change", () => describing.wake());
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
    if (node.name) void following.start();
    // The Node comes first, since it may say to keep away from the driver.
    const offered = Promise.resolve(node.name && node.tried)
      .then(() => surveying.start())
      .then(() => offering.start());
    await Promise.all([offered, probing.start()]);
    await describing.start();
    isReady = true;
    log.info(`Watching ${monitor.gpus.length} GPUs and ${weka.filesystems.length} Weka filesystems`);
  };
  void start();

  await Promise.race([once(process, "SIGTERM"), once(process, "SIGINT")]);
  for (const loop of [describing, probing, surveying, offering, following]) loop.stop();
  stopping.abort();
  monitor.removeAllListeners();
  offer.close();
  await monitor.close();
}

interface Parts extends Sources {
  node: OwnNode;
  offer: Offer;
  injector: Injector;
}

function describer(config: Config, parts: Parts, log: Logger): () => Promise<void> {
  const { monitor, weka, holders, node, offer, injector } = parts;
  const publisher = node.name
    ? new Publisher(node, SURVEYS_PER_NODE_CHECK * config.interval, log)
    : undefined;
  if (!publisher) log.warn("Without --node-name no labels and no inventory are published");
  const logTroubles = troubleLog(log);
  const askKubelet = loggingFailures(
    "ask the kubelet which pods hold GPUs",
    () => holders.refresh(monitor.gpus),
    log,
  );
  return async () => {
    if (monitor.gpus.length > 0) await askKubelet();
    const { gpus } = monitor;
    const isOurs = offer.status.devicePlugin?.state === "Serving";
    const inventory: Inventory = {
      version: INVENTORY_VERSION,
      driver: monitor.driver,
      gpus: gpus.map((gpu) =>
        gpu.fault ? { ...gpu, fault: { ...gpu.fault, pod: holders.latest(gpu.uuid) } } : gpu,
      ),
      filesystems: weka.filesystems,
      ...(gpus.length > 0 && {
        imexChannel: isOurs ? injector.channelFor(gpus) !== undefined : injector.hostHasChannel,
        ...offer.status,
      }),
    };
    logTroubles(inventory);
    await publisher?.publish(inventory);
  };
}
