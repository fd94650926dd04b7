import { existsSync } from "node:fs";
import { join } from "node:path";
import { answersOk } from "../process/probe.ts";
import { type RunOptions, run } from "../process/run.ts";
import { until } from "../wait.ts";
import { KUBELET_HEALTH_PORT } from "./node-config.ts";

/** All that another process needs to reach a running node. */
export interface NodeAddress {
  name: string;
  address: string;
  /** Holds the node's configuration, its logs, and its private folders. */
  dir: string;
  /** Of the process that holds its namespaces. */
  pid: number;
}

/** Folders that each node has for itself, on disk. /run is its own too, in memory; the rest is the host's. */
const PRIVATE_FOLDERS = ["/var/lib", "/var/log", "/mnt"];

/** One node with a real kubelet and containerd. */
export class KubeletNode {
  readonly name: string;
  readonly address: string;
  readonly dir: string;
  readonly pid: number;

  constructor({ name, address, dir, pid }: NodeAddress) {
    this.name = name;
    this.address = address;
    this.dir = dir;
    this.pid = pid;
  }

  /** Put before a command, to run it inside the node. It ends with the node at the latest. */
  get enter(): [string, ...string[]] {
    const namespaces = ["--mount", "--net", "--uts", "--ipc", `--pid=/proc/${this.pid}/ns/pid_for_children`];
    return ["nsenter", `--target=${this.pid}`, ...namespaces, "--"];
  }

  run(command: string[], options?: RunOptions): Promise<string> {
    const [nsenter, ...args] = this.enter;
    return run(nsenter, [...args, ...command], options);
  }

  /** Where the host sees a path in one of the node's private folders. */
  hostPath(path: string): string {
    if (PRIVATE_FOLDERS.some((folder) => `${path}/`.startsWith(`${folder}/`)))
      return join(this.dir, "root", path);
    throw new Error(`${path} is not in a folder that the node has for itself: ${PRIVATE_FOLDERS.join(", ")}`);
  }

  /** Loads a file that `buildImage` or `docker save` wrote. */
  async loadImage(file: string): Promise<void> {
    await this.run([join(this.dir, "bin", "ctr"), "--namespace=k8s.io", "images", "import", "--local", file]);
  }

  /** Its containers go on running. */
  async stopKubelet(): Promise<void> {
    const script =
      "touch /run/kubelet.stopped; while [ -e /run/kubelet.pid ]; do kill $(cat /run/kubelet.pid); sleep 0.1; done";
    await this.run(["sh", "-c", script]);
  }

  async startKubelet(): Promise<void> {
    await this.run(["rm", "-f", "/run/kubelet.stopped"]);
    const isHealthy = answersOk(`http://${this.address}:${KUBELET_HEALTH_PORT}/healthz`);
    await until(`the kubelet that logs to ${join(this.dir, "kubelet.log")}`, isHealthy);
  }

  async restartKubelet(): Promise<void> {
    await this.stopKubelet();
    await this.startKubelet();
  }

  /** The logs that its programs have begun. */
  logFiles(): string[] {
    const files = ["containerd", "kubelet", "kube-proxy"].map((name) => join(this.dir, `${name}.log`));
    return files.filter((file) => existsSync(file));
  }
}
