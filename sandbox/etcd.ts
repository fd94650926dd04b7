import { join } from "node:path";
import { freePort, LOOPBACK } from "./process/ports.ts";
import { answersOk, httpGet } from "./process/probe.ts";
import { type GroupOf, killAll, Server, startAll } from "./process/server.ts";
import { findTool } from "./tools/find.ts";
import { until } from "./wait.ts";

export interface EtcdOptions {
  dir: string;
  size?: 1 | 3 | undefined;
  /** Members, their data and their logs are named `<name>-<n>`. */
  name?: string;
  /** `https` needs `--cert-file` and `--key-file` in `extraArgs`. */
  scheme?: "http" | "https";
  extraArgs?: string[];
  groupOf?: GroupOf | undefined;
}

export interface Etcd {
  /** Of every member, separated by commas. */
  url: string;
  urls: string[];
  servers: Server[];
  /** The member that leads now; waits for an election if need be. */
  leader(): Promise<Server>;
  stop(): Promise<void>;
}

/** Starts an etcd cluster. */
export async function startEtcd(options: EtcdOptions): Promise<Etcd> {
  const { dir, size = 1, name: prefix = "etcd", scheme = "http", extraArgs = [] } = options;
  const command = await findTool("etcd");
  const addresses = await Promise.all(
    Array.from({ length: size }, async (_, index) => ({
      name: `${prefix}-${index}`,
      client: `${scheme}://${LOOPBACK}:${await freePort()}`,
      peer: `http://${LOOPBACK}:${await freePort()}`,
      metrics: `http://${LOOPBACK}:${await freePort()}`,
    })),
  );
  const members = addresses.map(({ name, client, peer, metrics }) => {
    const args = [
      `--name=${name}`,
      `--data-dir=${join(dir, name)}`,
      `--listen-client-urls=${client}`,
      `--advertise-client-urls=${client}`,
      `--listen-peer-urls=${peer}`,
      `--initial-advertise-peer-urls=${peer}`,
      `--listen-metrics-urls=${metrics}`,
      `--initial-cluster=${addresses.map((member) => `${member.name}=${member.peer}`).join(",")}`,
      "--auto-compaction-mode=periodic",
      "--auto-compaction-retention=5m",
      ...extraArgs,
    ];
    const isReady = answersOk(`${metrics}/readyz`);
    return {
      metrics,
      server: new Server({
        name,
        command,
        args,
        logFile: join(dir, `${name}.log`),
        isReady,
        gid: options.groupOf?.(name),
      }),
    };
  });
  const servers = members.map(({ server }) => server);
  await startAll(servers);

  const ifLeading = async ({ metrics, server }: (typeof members)[number]): Promise<Server> => {
    if (/^etcd_server_is_leader 1$/m.test(await httpGet(`${metrics}/metrics`))) return server;
    throw new Error(`${server.name} does not lead`);
  };
  const urls = addresses.map(({ client }) => client);
  return {
    url: urls.join(","),
    urls,
    servers,
    leader: () => until("etcd to have a leader", () => Promise.any(members.map(ifLeading))),
    stop: () => killAll(servers),
  };
}
