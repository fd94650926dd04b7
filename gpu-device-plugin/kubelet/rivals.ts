import { readdir } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";

const NVIDIA_SOCKET = /^nvidia-?gpu.*\.sock$/i;
const TIMEOUT_MS = 1000;

/** The sockets of NVIDIA's or GKE's device plugin that something is listening on. */
export async function rivalPlugins(kubeletDir: string): Promise<string[]> {
  const folder = join(kubeletDir, "device-plugins");
  const names = (await readdir(folder).catch(() => []))
    .filter((name) => NVIDIA_SOCKET.test(name))
    .slice(0, 8);
  const isLive = await Promise.all(names.map((name) => isListening(join(folder, name))));
  return names.filter((_, position) => isLive[position]);
}

function isListening(path: string): Promise<boolean> {
  const socket = connect({ path, timeout: TIMEOUT_MS });
  return new Promise<boolean>((resolve) => {
    socket.on("connect", () => resolve(true));
    socket.on("error", () => resolve(false));
    socket.on("timeout", () => resolve(false));
  }).finally(() => socket.destroy());
}
