// Reads all that the chart's NATS and etcd hold, whichever kind wrote it.
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { Etcd } from "../../backends/etcd/client.ts";
import type { Entry } from "../../backends/etcd/transaction.ts";
import type { Release } from "./release.ts";

export async function passwordOf(release: Release, backend: "nats" | "etcd"): Promise<string> {
  return atob(
    await release.kubectl.run(["get", `secret/tutti-${backend}`, "--output=jsonpath={.data.password}"]),
  );
}

/** Each message, by its stream and sequence number. */
export async function natsMessages(release: Release, password?: string): Promise<Map<string, string>> {
  const servers = (await release.pods("nats")).map(({ status }) => `${status.podIP}:4222`);
  const connection = await connect({ servers, ...(password && { user: "tutti", pass: password }) });
  try {
    const { streams } = await jetstreamManager(connection);
    const messages = new Map<string, string>();
    for await (const { config, state } of streams.list()) {
      for (let seq = Math.max(1, state.first_seq); seq <= state.last_seq; seq++) {
        const message = await streams.getMessage(config.name, { seq });
        if (message)
          messages.set(
            `${config.name}/${seq}`,
            `${message.header}${Buffer.from(message.data).toString("hex")}`,
          );
      }
    }
    return messages;
  } finally {
    await connection.close();
  }
}

export async function etcdEntries(release: Release, password?: string): Promise<Entry[]> {
  const urls = (await release.pods("etcd")).map(({ status }) => `http://${status.podIP}:2379`);
  const etcd = new Etcd({ urls, credentials: async () => (password ? { username: "root", password } : {}) });
  try {
    return (await etcd.list("/")).entries;
  } finally {
    etcd.close();
  }
}
