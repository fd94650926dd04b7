import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { freePort, LOOPBACK } from "./process/ports.ts";
import { answersOk } from "./process/probe.ts";
import { type GroupOf, killAll, Server, startAll } from "./process/server.ts";
import { findTool } from "./tools/find.ts";

export interface NatsOptions {
  dir: string;
  size?: 1 | 3 | undefined;
  /** More lines for each server's configuration file, such as `authorization` or `tls`. */
  extraConfig?: string;
  groupOf?: GroupOf | undefined;
}

export interface Nats {
  /** Of every server, separated by commas. */
  url: string;
  urls: string[];
  monitorUrls: string[];
  /** Named as NATS names them in its own replies: `nats-0` and so on. */
  servers: Server[];
  stop(): Promise<void>;
}

/** Starts NATS with JetStream, syncing every write to disk. */
export async function startNats({ dir, size = 1, extraConfig = "", groupOf }: NatsOptions): Promise<Nats> {
  const command = await findTool("nats-server");
  const members = await Promise.all(
    Array.from({ length: size }, async (_, index) => ({
      name: `nats-${index}`,
      client: `${LOOPBACK}:${await freePort()}`,
      route: `${LOOPBACK}:${await freePort()}`,
      monitor: `${LOOPBACK}:${await freePort()}`,
    })),
  );
  const routes = JSON.stringify(members.map(({ route }) => `nats://${route}`));
  await mkdir(dir, { recursive: true });
  const servers: Server[] = [];
  for (const { name, client, route, monitor } of members) {
    const configFile = join(dir, `${name}.conf`);
    const config = [
      `server_name: ${name}`,
      `listen: "${client}"`,
      `http: "${monitor}"`,
      `jetstream { store_dir: ${JSON.stringify(join(dir, name))}, sync_interval: always }`,
      size > 1 ? `cluster { name: tutti, listen: "${route}", routes: ${routes} }` : "",
      extraConfig,
    ];
    await writeFile(configFile, `${config.join("\n")}\n`);
    const logFile = join(dir, `${name}.log`);
    const isReady = answersOk(`http://${monitor}/healthz`);
    servers.push(
      new Server({ name, command, args: ["--config", configFile], logFile, isReady, gid: groupOf?.(name) }),
    );
  }
  await startAll(servers);
  const urls = members.map(({ client }) => `nats://${client}`);
  const monitorUrls = members.map(({ monitor }) => `http://${monitor}`);
  return { url: urls.join(","), urls, monitorUrls, servers, stop: () => killAll(servers) };
}
