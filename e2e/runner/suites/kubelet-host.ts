// Runs in a new network namespace, and holds the real-kubelet cluster until it is told to stop.
import { rename, writeFile } from "node:fs/promises";
import { startKubeletCluster } from "../../../sandbox/kubelets/cluster.ts";
import { stopRequested } from "../../../sandbox/process/signals.ts";

const [dir = "", accessFile = ""] = process.argv.slice(2);
await using resources = new AsyncDisposableStack();
const { controlPlane, nodes } = await startKubeletCluster(dir, resources);
const stop = stopRequested();
await writeFile(`${accessFile}.partial`, JSON.stringify({ dir, kubeconfig: controlPlane.kubeconfig, nodes }));
await rename(`${accessFile}.partial`, accessFile);
await stop;
