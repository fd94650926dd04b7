import { rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { type handleUnaryCall, Server, ServerCredentials, type ServerWritableStream } from "@grpc/grpc-js";
import { callOnce, DEVICE_PLUGIN, REGISTRATION } from "../../../gpu-device-plugin/kubelet/protocol.ts";
import type { KubeletNode } from "../../../sandbox/kubelets/node.ts";
import { eventually } from "../../support/eventually.ts";
import { BUSYBOX_IMAGE } from "../../support/kubelets.ts";
import type { TestNamespace } from "../../support/namespace.ts";
import { scratchDir } from "../../support/scratch.ts";

type Containers = { containers: { ids: string[] }[] };

/** A node's /var/lib/kubelet, by a path that is short enough for a socket. */
export function kubeletDirOf(node: KubeletNode): string {
  const link = join(scratchDir(), "k");
  symlinkSync(node.hostPath("/var/lib/kubelet"), link);
  return link;
}

/**
 * A device plugin that is not Tutti's. Like NVIDIA's, it registers once when it starts, and never notices that it has
 * been displaced. A container gets its devices' ids in OTHER_PLUGIN_DEVICES.
 */
export class OtherPlugin {
  readonly ids: string[];
  /** Calls of ListAndWatch. */
  readonly watches = { open: 0, ever: 0 };
  readonly #folder: string;
  readonly #socket: string;
  readonly #resourceName: string;
  #server: Server | undefined;

  constructor(node: KubeletNode, socket: string, ids: string[], resourceName = "nvidia.com/gpu") {
    this.ids = ids;
    this.#folder = join(kubeletDirOf(node), "device-plugins");
    this.#socket = socket;
    this.#resourceName = resourceName;
  }

  async start(): Promise<void> {
    const allocate: handleUnaryCall<Containers, object> = ({ request }, reply) =>
      reply(null, {
        containers: request.containers.map(({ ids }) => ({ envs: { OTHER_PLUGIN_DEVICES: ids.join() } })),
      });
    const options: handleUnaryCall<object, object> = (_, reply) => reply(null, {});
    const server = new Server();
    this.#server = server;
    server.addService(DEVICE_PLUGIN, {
      GetDevicePluginOptions: options,
      Allocate: allocate,
      ListAndWatch: (watch: ServerWritableStream<object, object>) => {
        this.watches.open++;
        this.watches.ever++;
        watch.on("cancelled", () => this.watches.open--);
        watch.write({ devices: this.ids.map((id) => ({ id, health: "Healthy" })) });
      },
    });
    const path = join(this.#folder, this.#socket);
    rmSync(path, { force: true });
    await promisify(server.bindAsync.bind(server))(`unix://${path}`, ServerCredentials.createInsecure());
    const request = { version: "v1beta1", endpoint: this.#socket, resourceName: this.#resourceName };
    const socket = join(this.#folder, "kubelet.sock");
    await eventually(() => callOnce({ socket, method: REGISTRATION.Register, request, timeoutMs: 15_000 }));
  }

  stop(): void {
    this.#server?.forceShutdown();
  }
}

/** A plain pod with one GPU of this node. */
export function gpuPod(name: string, node: KubeletNode, script: string): object {
  const resources = { limits: { "nvidia.com/gpu": "1" } };
  const containers = [{ name: "main", image: BUSYBOX_IMAGE, command: ["sh", "-c", script], resources }];
  const spec = { nodeName: node.name, restartPolicy: "Never", terminationGracePeriodSeconds: 0, containers };
  return { metadata: { name }, spec };
}

let podCount = 0;

/** The environment of a new pod that asks this node for a GPU. */
export async function whatAPodGets(team: TestNamespace, node: KubeletNode): Promise<Record<string, string>> {
  const name = `asks-${++podCount}`;
  const input = JSON.stringify({ apiVersion: "v1", kind: "Pod", ...gpuPod(name, node, "env") });
  await team.kubectl.run(["create", "--filename=-"], { input });
  await team.eventually(async () => {
    const status = await team.kubectl.run([
      "get",
      "pod",
      name,
      "--output=jsonpath={.status.phase} {.status.message}",
    ]);
    if (!status.startsWith("Succeeded")) throw new Error(status);
  });
  const lines = (await team.kubectl.run(["logs", name])).trim().split("\n");
  return Object.fromEntries(lines.map((line) => line.split("=")));
}
