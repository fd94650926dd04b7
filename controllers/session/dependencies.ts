import { createHash } from "node:crypto";
import type { StoredTask, TaskStore } from "../../backends/etcd/task/store.ts";
import { unless } from "../../backends/kube/errors.ts";
import { messageOf } from "../../core/lib/errors.ts";
import {
  type ClaimedTask,
  ClaimIndex,
  type Dependency,
  type RuleMatcher,
} from "../../core/session/dependencies.ts";
import { dependencySession } from "../../core/session/terms.ts";
import { keyOf, refOf } from "../../crds/kubernetes/resource.ts";
import { coordinationSessions, type SessionDraft } from "../../crds/schemas/session.ts";
import type { Leadership } from "../runtime/loop.ts";
import { WorkQueue } from "../runtime/work-queue.ts";

/** Opens a session for each pair of claimed tasks that a rule connects, until the term ends. */
export async function watchDependencies(
  tasks: TaskStore,
  matcher: RuleMatcher,
  leadership: Leadership,
): Promise<void> {
  const { kube, informers, signal, log } = leadership;
  const indexes = new Map<string, ClaimIndex>();
  const wanted = new Map<string, SessionDraft>();
  const queue = new WorkQueue({
    concurrency: 4,
    backoff: { firstMs: 500, longestMs: 60_000 },
    signal,
    async work(key: string): Promise<void> {
      const manifest = { metadata: { ...refOf(key) }, spec: wanted.get(key) };
      // Besides a session that exists already: a namespace that is going or gone, or terms that will never be valid.
      await unless(kube.create(coordinationSessions, manifest), 403, 404, 409, 422).catch(
        (error: unknown) => {
          log.warn({ key, error: messageOf(error) }, "cannot open a dependency session; trying again");
          throw error;
        },
      );
      wanted.delete(key);
    },
  });

  function open(namespace: string, task: ClaimedTask, dependencies: Dependency[]): void {
    for (const { other, rules } of dependencies) {
      const key = keyOf({ namespace, name: nameOfPair([task, other]) });
      if (informers.of(coordinationSessions).get(key)) continue;
      wanted.set(key, dependencySession([other, task], rules));
      queue.add(key);
    }
  }

  tasks.subscribe((current, previous) => {
    const [task, before] = [claimIn(current), claimIn(previous)];
    const scope = (current ?? previous)?.scope;
    if (!scope || (task?.uid === before?.uid && task?.peer === before?.peer)) return;
    const index = indexes.get(scope.uid) ?? new ClaimIndex(matcher);
    if (before) index.remove(before.id);
    if (task) open(scope.namespace, task, index.add(task));
    if (index.size > 0) indexes.set(scope.uid, index);
    else indexes.delete(scope.uid);
  }, signal);
  await queue.stopped;
}

function claimIn(stored: StoredTask | undefined): ClaimedTask | undefined {
  if (!stored || stored.record.deleted) return undefined;
  const { id, state, repository, title, description, peer } = stored.record.task;
  return state === "claimed" && peer && repository
    ? { uid: stored.record.uid, id, repository, title, description, peer }
    : undefined;
}

/** The same whichever was claimed first, so the API server refuses a second session for a pair. */
function nameOfPair(pair: ClaimedTask[]): string {
  const uids = pair.map(({ uid }) => uid).sort();
  return `dependency-${createHash("sha256").update(uids.join()).digest("hex").slice(0, 16)}`;
}
