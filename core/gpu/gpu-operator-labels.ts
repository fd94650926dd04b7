// NVIDIA's GPU Operator runs each of its parts on the nodes where that part's label is "true".
const PREFIX = "nvidia.com/gpu.deploy.";

type Labels = Record<string, string>;

/** The label, as `key=value`, by which the GPU Operator asks NVML's clients to stop: for a driver upgrade or a MIG change. */
export function pausingLabel(labels: Labels): string | undefined {
  const paused = Object.entries(labels).filter(
    ([key, value]) => key.startsWith(PREFIX) && value.includes("paused-for"),
  );
  return paused.map((label) => label.join("=")).sort()[0];
}

/** Only a hint: the label is there even where that plugin is turned off for the whole cluster. */
export function expectsNvidiaPlugin(labels: Labels): boolean {
  return labels[`${PREFIX}device-plugin`] === "true";
}
