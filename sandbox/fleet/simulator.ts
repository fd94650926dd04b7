import { pause } from "../../backends/clock/pause.ts";
import type { Index } from "../../backends/kube/cache.ts";
import { type KubeClient, pathOf } from "../../backends/kube/client.ts";
import { hasStatus } from "../../backends/kube/errors.ts";
import { Informer, type WarningLogger } from "../../backends/kube/informer.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { electionLeases } from "../../crds/kubernetes/builtin.ts";
import { type Node, nodes } from "../../crds/kubernetes/node.ts";
import { keyOf, ownedBy } from "../../crds/kubernetes/resource.ts";
import { SIMULATED_LABEL } from "./nodes.ts";
import { nextStep, type SimulatedPod, type Step, simulatedPods } from "./pod-life.ts";

interface PodState {
  /** By `performance.now()`, since the time in a pod's status has whole seconds only. */
  runningSince?: number;
  stoppingSince?: number;
  timer?: NodeJS.Timeout;
  writing?: boolean;
}

const RETRY_MS = 500;
const LONGEST_TIMER_MS = 2 ** 30;
const HEARTBEAT_MS = 10_000;

/** Plays the kubelet of every simulated node, on two watches in all. No container runs. */
export class KubeletSimulator {
  readonly #kube: KubeClient;
  readonly #log: WarningLogger;
  readonly #signal: AbortSignal;
  readonly #nodes: Informer<Node>;
  readonly #pods: Informer<SimulatedPod>;
  readonly #podsOn: Index<SimulatedPod>;
  readonly #states = new Map<string, PodState>();

  constructor(kube: KubeClient, log: WarningLogger, signal: AbortSignal) {
    this.#kube = kube.with({ signal });
    this.#log = log;
    this.#signal = signal;
    this.#nodes = new Informer(kube, nodes, { log, labelSelector: SIMULATED_LABEL });
    this.#pods = new Informer(kube, simulatedPods, { log, fieldSelector: "spec.nodeName!=" });
    this.#podsOn = this.#pods.index(({ spec }) => [spec.nodeName]);
  }

  /** Starts, ends and removes pods, until the signal aborts. */
  async run(): Promise<void> {
    this.#pods.subscribe((key, pod) => (pod ? this.#advance(key) : this.#forget(key)));
    this.#nodes.subscribe((name, node, previous) => {
      if (!isReady(node) || isReady(previous)) return;
      for (const pod of this.#podsOn(name)) this.#advance(keyOf(pod.metadata));
    });
    await Promise.all([this.#nodes.run(this.#signal), this.#pods.run(this.#signal)]);
    for (const key of this.#states.keys()) this.#forget(key);
  }

  /** Renews the nodes' leases until the signal aborts, for a cluster that would otherwise think them dead. */
  async sendHeartbeats(): Promise<void> {
    while (!this.#signal.aborted) {
      const renewals = this.#nodes
        .values()
        .filter(isReady)
        .map((node) => this.#renewLease(node));
      await Promise.all(renewals).catch((error) => this.#warn("cannot renew a node's lease", error));
      await pause(HEARTBEAT_MS, this.#signal);
    }
  }

  #renewLease(node: Node): Promise<unknown> {
    const { name } = node.metadata;
    const renewTime = new Date().toISOString().replace("Z", "000Z");
    return this.#kube.apply(electionLeases, {
      metadata: { name, namespace: "kube-node-lease", ownerReferences: [ownedBy(nodes, node)] },
      spec: { holderIdentity: name, leaseDurationSeconds: 40, renewTime },
    });
  }

  #advance(key: string): void {
    const pod = this.#pods.get(key);
    if (!pod || this.#signal.aborted || !isReady(this.#nodes.get(pod.spec.nodeName))) return;
    const state = this.#states.get(key) ?? {};
    this.#states.set(key, state);
    if (state.writing) return;
    clearTimeout(state.timer);
    const now = performance.now();
    if (pod.status.phase === "Running") state.runningSince ??= now;
    if (pod.metadata.deletionTimestamp) state.stoppingSince ??= now;
    const { runningSince = now, stoppingSince = now } = state;
    const step = nextStep(
      pod,
      { runningForMs: now - runningSince, stoppingForMs: now - stoppingSince },
      new Date(),
    );
    if (step.do !== "wait") void this.#write(pod, step, state);
    else if (step.ms < Infinity) this.#revisit(key, state, step.ms);
  }

  async #write(pod: SimulatedPod, step: Step, state: PodState): Promise<void> {
    const key = keyOf(pod.metadata);
    state.writing = true;
    try {
      await (step.do === "report" ? this.#report(pod, step.status) : this.#remove(pod));
    } catch (error) {
      if (!hasStatus(error, 404, 409)) this.#warn(`cannot update pod ${key}`, error);
      this.#revisit(key, state, RETRY_MS);
    }
    state.writing = false;
    if (this.#pods.get(key) !== pod) this.#advance(key);
  }

  async #report({ metadata }: SimulatedPod, status: object): Promise<void> {
    const updated = await this.#kube.call(simulatedPods.schema, {
      method: "PATCH",
      path: pathOf(simulatedPods, { ...metadata, subresource: "status" }),
      // A strategic merge keeps the conditions that others have set.
      contentType: "application/strategic-merge-patch+json",
      body: { metadata: { resourceVersion: metadata.resourceVersion }, status },
    });
    this.#pods.absorb(updated);
  }

  #remove({ metadata }: SimulatedPod): Promise<unknown> {
    return this.#kube.delete(simulatedPods, metadata, {
      gracePeriodSeconds: 0,
      preconditions: { uid: metadata.uid },
    });
  }

  #revisit(key: string, state: PodState, afterMs: number): void {
    state.timer = setTimeout(() => this.#advance(key), Math.min(afterMs, LONGEST_TIMER_MS)).unref();
  }

  #forget(key: string): void {
    clearTimeout(this.#states.get(key)?.timer);
    this.#states.delete(key);
  }

  #warn(message: string, error: unknown): void {
    if (!this.#signal.aborted) this.#log.warn({ error: messageOf(error) }, message);
  }
}

function isReady(node: Node | undefined): boolean {
  return node?.status.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false;
}
