import type { TaskStore } from "../../backends/etcd/task/store.ts";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { runController } from "../../controllers/runtime/loop.ts";
import { watchDependencies } from "../../controllers/session/dependencies.ts";
import { SessionReconciler } from "../../controllers/session/reconciler.ts";
import { usernameOf } from "../../core/peer/identity.ts";
import { BUILT_IN_RULES, RuleMatcher } from "../../core/session/dependencies.ts";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import { translateLogError } from "../../gateway/log/routes.ts";
import { routes as councilRoutes } from "../../gateway/session/council-routes.ts";
import { routes } from "../../gateway/session/routes.ts";
import { Sessions } from "../../gateway/session/sessions.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import { SessionMessages } from "../../services/session/messages.ts";
import { checkSession, sessionWebhook } from "../../webhooks/session.ts";
import type { Context, Feature } from "../feature.ts";
import type { DecisionFeature } from "./decision.ts";
import type { LogFeature } from "./log.ts";
import type { Serving } from "./serving.ts";

export interface SessionFeature extends Feature {
  sessions: Sessions;
}

interface Needs {
  serving: Serving;
  nats: Nats;
  logs: LogFeature;
  decisions: DecisionFeature;
  directory: PeerDirectory | undefined;
  tasks: TaskStore | undefined;
}

export function startSessions(
  { config, kube, informers }: Context,
  { serving, nats, logs, decisions, directory, tasks }: Needs,
): SessionFeature {
  const sessionMessages = new SessionMessages(logs.logs, nats);
  const identityOf = (namespace: string, name: string): string | undefined => {
    const peer = directory?.find(namespace, name);
    return peer && usernameOf(peer);
  };
  const objects = informers.of(coordinationSessions);
  objects.subscribe((_key, current, previous) => {
    if (previous && !current) sessionMessages.forget(previous);
  });
  const sessions = new Sessions({ kube, objects, sessionMessages, identityOf });
  const matcher = new RuleMatcher([...BUILT_IN_RULES, ...config.sessions.dependencyRules]);
  const { records, recorder, model } = decisions;
  const deps = {
    sessionMessages,
    records,
    recorder,
    model,
    matcher,
    audit: logs.audit,
    escalation: config.sessions.escalationWebhook,
  };

  serving.webhooks.add(sessionWebhook, checkSession);
  serving.gateway.mount(routes, sessions, translateLogError);
  serving.gateway.mount(councilRoutes, { sessions, logs: logs.logs }, translateLogError);
  return {
    sessions,
    async lead(leadership): Promise<void> {
      await Promise.all([
        runController(new SessionReconciler(deps, leadership), leadership),
        tasks && watchDependencies(tasks, matcher, leadership),
      ]);
    },
  };
}
