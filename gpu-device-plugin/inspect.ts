import { labelsOf } from "../core/gpu/labels.ts";
import type { Config } from "./config.ts";
import { GpuMonitor } from "./gpu-monitor.ts";
import { HealthFile } from "./health-file.ts";
import { Host } from "./host.ts";
import { WekaMonitor } from "./weka/monitor.ts";

/** Prints what the agent would publish, with the faults that a running agent has recorded. */
export async function inspect(config: Config): Promise<void> {
  const host = new Host(config.hostRoot);
  const monitor = new GpuMonitor(config, host, new HealthFile(config.stateDir, host.bootId()).load());
  const weka = new WekaMonitor(config);
  await Promise.all([monitor.survey(), weka.survey()]);
  await monitor.close();
  if (monitor.driver.error) console.error(`tutti-agent: ${monitor.driver.error}`);
  const found = { gpus: monitor.gpus, filesystems: weka.filesystems };
  console.log(JSON.stringify({ labels: labelsOf(found), ...found }, undefined, 2));
}
