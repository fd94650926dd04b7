import type { Etcd } from "../../backends/etcd/client.ts";
import { TaskStore } from "../../backends/etcd/task/store.ts";
import { TaskReaper, type Workers } from "../../controllers/task/reaper.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { translateLeaseError } from "../../gateway/lease/routes.ts";
import { translateLogError } from "../../gateway/log/routes.ts";
import { routes, translateTaskError } from "../../gateway/task/routes.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import { Tasks } from "../../services/task/tasks.ts";
import { workerOf } from "../../services/task/worker.ts";
import type { Context, Feature } from "../feature.ts";
import type { LogFeature } from "./log.ts";
import type { Serving } from "./serving.ts";

interface Needs extends Pick<LogFeature, "audit"> {
  etcd: Etcd;
  directory: PeerDirectory;
}

export interface TaskFeature extends Feature {
  store: TaskStore;
}

/** The tasks that peers announce and claim. */
export function startTasks(
  context: Context,
  { gateway }: Serving,
  { etcd, audit, directory }: Needs,
): TaskFeature {
  const store = new TaskStore(etcd, context.signal);
  const tasks = new Tasks(store);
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
    routes,
    { tasks, directory, namespaceUid },
    (error) => translateTaskError(error) ?? translateLeaseError(error) ?? translateLogError(error),
  );
  return { store, lead: (leadership) => new TaskReaper({ store, audit, workers }, leadership).run() };
}
