import type { Etcd } from "../../backends/etcd/client.ts";
import { TaskStore } from "../../backends/etcd/task/store.ts";
import { BeatRelay } from "../../backends/jetstream/beat/relay.ts";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { publishBeats } from "../../controllers/beat/publisher.ts";
import { TaskReaper, type Workers } from "../../controllers/task/reaper.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { routes as beatRoutes } from "../../gateway/beat/routes.ts";
import { translateLeaseError } from "../../gateway/lease/routes.ts";
import { translateLogError } from "../../gateway/log/routes.ts";
import { routes as taskRoutes, translateTaskError } from "../../gateway/task/routes.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import { Tasks } from "../../services/task/tasks.ts";
import { workerOf } from "../../services/task/worker.ts";
import type { Context, Feature } from "../feature.ts";
import type { LogFeature } from "./log.ts";
import type { Serving } from "./serving.ts";

export interface TeamworkParts extends Pick<LogFeature, "audit"> {
  nats: Nats;
  etcd: Etcd;
  directory: PeerDirectory;
}

export interface TeamworkFeature extends Feature {
  tasks: Tasks;
  taskStore: TaskStore;
}

/** Tasks and beats, which peers share. */
export function startTeamwork(context: Context, { gateway }: Serving, deps: TeamworkParts): TeamworkFeature {
  const { nats, etcd, audit, directory } = deps;
  const store = new TaskStore(etcd, context.signal);
  const tasks = new Tasks(store);
  const relay = new BeatRelay(nats);
  const known = context.informers.of(namespaces);
  const namespaceUid = async (name: string): Promise<string | undefined> =>
    (await known.getOrFetch({ name }))?.metadata.uid;
  const workers: Workers = {
    inDoubt: () => directory.problem !== undefined,
    find(namespace, name) {
      const peer = directory.find(namespace, name);
      return peer && workerOf(directory, peer);
    },
  };
  gateway.mount(
    taskRoutes,
    { tasks, directory, namespaceUid },
    (error) => translateTaskError(error) ?? translateLeaseError(error) ?? translateLogError(error),
  );
  gateway.mount(beatRoutes, { relay, directory }, translateLogError);
  return {
    tasks,
    taskStore: store,
    async lead(leadership) {
      await Promise.all([
        new TaskReaper({ store, audit, workers }, leadership).run(),
        publishBeats({ etcd, relay, tempo: context.config.beats }, leadership),
      ]);
    },
  };
}
