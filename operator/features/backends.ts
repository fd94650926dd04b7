import type { Etcd } from "../../backends/etcd/client.ts";
import { connectEtcd } from "../../backends/etcd/settings.ts";
import { Nats } from "../../backends/jetstream/connection.ts";
import type { Context, Feature } from "../feature.ts";

export interface BackendsFeature extends Feature {
  nats: Nats | undefined;
  etcd: Etcd | undefined;
}

/** The connections that the other features share. Neither is waited for. */
export function startBackends({ config, log }: Context): BackendsFeature {
  const nats =
    config.nats &&
    new Nats(config.nats, (problem) =>
      problem ? log.warn({ problem }, "cannot reach NATS") : log.info("connected to NATS"),
    );
  const etcd = config.etcd && connectEtcd(config.etcd);
  return {
    nats,
    etcd,
    async stop(): Promise<void> {
      await Promise.all([nats?.close(), etcd?.close()]);
    },
  };
}
