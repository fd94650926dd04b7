import { Gauge } from "prom-client";
import { pause } from "../../backends/clock/pause.ts";
import type { Etcd } from "../../backends/etcd/client.ts";
import { connectEtcd } from "../../backends/etcd/settings.ts";
import { Nats } from "../../backends/jetstream/connection.ts";
import type { Context, Feature } from "../feature.ts";

const PROBE_EVERY_MS = 10_000;

export interface BackendsFeature extends Feature {
  nats: Nats | undefined;
  etcd: Etcd | undefined;
}

/** The connections that the other features share. Neither is waited for. */
export function startBackends(context: Context): BackendsFeature {
  const { config, log } = context;
  const nats =
    config.nats &&
    new Nats(config.nats, (problem) =>
      problem ? log.warn({ problem }, "cannot reach NATS") : log.info("connected to NATS"),
    );
  const etcd = config.etcd && connectEtcd(config.etcd);
  reportHealth(context, nats, etcd);
  return {
    nats,
    etcd,
    async stop(): Promise<void> {
      etcd?.close();
      await nats?.close();
    },
  };
}

/** etcd is probed in the background, so that a scrape never waits for it. */
function reportHealth({ registry, signal }: Context, nats: Nats | undefined, etcd: Etcd | undefined): void {
  const up = new Gauge({
    name: "tutti_backend_up",
    help: "1 while this replica reaches the backend.",
    labelNames: ["backend"],
    registers: [registry],
    collect(): void {
      if (nats) this.set({ backend: "nats" }, Number(nats.connected));
    },
  });
  async function probe(client: Etcd): Promise<void> {
    while (!signal.aborted) {
      up.set(
        { backend: "etcd" },
        await client.ping().then(
          () => 1,
          () => 0,
        ),
      );
      await pause(PROBE_EVERY_MS, signal);
    }
  }
  if (etcd) void probe(etcd);
}
