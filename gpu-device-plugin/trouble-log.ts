import type { Logger } from "pino";
import type { Inventory } from "../crds/schemas/node-inventory.ts";

function troublesOf({ driver, gpus, filesystems, devicePlugin, rivalPlugins = [] }: Inventory): Set<string> {
  return new Set([
    ...(driver.error ? [driver.error] : []),
    ...(driver.pausedBy ? [`NVML is closed, since the Node has the label ${driver.pausedBy}`] : []),
    ...(devicePlugin?.state === "Unable" ? [`No GPU is offered: ${devicePlugin.message}`] : []),
    ...gpus.flatMap(({ index, uuid, fault }) => (fault ? [`GPU ${index} (${uuid}): ${fault.message}`] : [])),
    ...filesystems.flatMap(({ name, message }) => (message ? [`Weka filesystem ${name}: ${message}`] : [])),
    ...rivalPlugins.map(
      (socket) => `Another GPU device plugin runs here (${socket}); turn one of the two off`,
    ),
  ]);
}

/** Returns a function that logs each trouble of an inventory once when it begins, and once when it ends. */
export function troubleLog(log: Logger): (inventory: Inventory) => void {
  let known = new Set<string>();
  return (inventory) => {
    const troubles = troublesOf(inventory);
    for (const trouble of troubles.difference(known)) log.warn(trouble);
    for (const trouble of known.difference(troubles)) log.info(`No longer so: ${trouble}`);
    known = troubles;
  };
}
