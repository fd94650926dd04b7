import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { pathOf } from "../../backends/kube/client.ts";
import { Informer } from "../../backends/kube/informer.ts";
import { addCount, sumOf } from "../../core/lib/collections.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { resource } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { until } from "../../sandbox/wait.ts";
import { BATCH_LABEL, type BenchContext, type BenchGang, type Contender, NAMESPACE } from "./contender.ts";

export interface GangTiming {
  ms: number;
  /** All that anyone wrote to the API server until it fell quiet again, by verb and resource. */
  writes: Map<string, number>;
  /** By process, until the last pod was bound. */
  cpuMs: Map<string, number>;
}

const MS_PER_TICK = 10;
const SUBMITTERS = 32;
const DEADLINE_MS = 180_000;
const QUIET_MS = 500;
const boundPods = resource(pods, { spec: z.object({ nodeName: z.string().optional() }) });
const WRITE =
  /^apiserver_request_total\{.*resource="(\w+)",scope="\w*",subresource="(\w*)",verb="(POST|PUT|PATCH|APPLY|DELETE)".*\} (\d+)$/gm;

/** Times gangs from submission until their last pod is bound, as a watch sees it. */
export class GangTimer implements AsyncDisposable {
  readonly #context: BenchContext;
  readonly #contender: Contender;
  readonly #pods: Informer<z.infer<typeof boundPods.schema>>;
  readonly #stopped = new AbortController();
  readonly #watching: Promise<void>;
  #batches = 0;

  constructor(context: BenchContext, contender: Contender) {
    this.#context = context;
    this.#contender = contender;
    this.#pods = new Informer(context.kube, boundPods, { log: console, namespace: NAMESPACE });
    this.#watching = this.#pods.run(this.#stopped.signal);
  }

  async time(gangs: number, workers: number, urgent = false): Promise<GangTiming> {
    const batch = `b${this.#batches++}`;
    const all = Array.from({ length: gangs }, (_, index): BenchGang => {
      const nodes = Array.from({ length: workers }, (_, rank) => `gb200-${index * workers + rank}`);
      return { name: `${batch}-${index}`, batch, nodes, urgent };
    });
    const before = await this.#quiet();
    // Reading the metrics leaves megabytes of garbage, which must not be collected on the clock.
    globalThis.gc?.();
    const bound = this.#whenBound(batch, gangs * workers);
    const cpuBefore = this.#cpuMs();
    const started = performance.now();
    const [ended] = await Promise.all([
      bound,
      concurrently(all, SUBMITTERS, (gang) => this.#contender.submit(gang)),
    ]);
    const cpuMs = since(cpuBefore, this.#cpuMs());
    return { ms: ended - started, cpuMs, writes: since(before, await this.#quiet()) };
  }

  async timeWhenEmpty(gangs: number, workers: number): Promise<GangTiming> {
    const kube = this.#context.kube.with({ deadlineMs: DEADLINE_MS });
    const path = pathOf(this.#contender.resource, { namespace: NAMESPACE });
    await kube.call(z.unknown(), { method: "DELETE", path, body: { propagationPolicy: "Background" } });
    await until("the pods to go", () => this.#pods.size === 0, { timeoutMs: DEADLINE_MS });
    return this.time(gangs, workers);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopped.abort();
    await this.#watching;
  }

  #whenBound(batch: string, count: number): Promise<number> {
    const { promise, resolve, reject } = Promise.withResolvers<number>();
    const bound = new Set<string>();
    const done = new AbortController();
    const timer = setTimeout(
      () => reject(new Error(`Only ${bound.size} of ${count} pods were bound`)),
      DEADLINE_MS,
    );
    this.#pods.subscribe((key, pod) => {
      if (pod?.spec.nodeName && pod.metadata.labels?.[BATCH_LABEL] === batch) bound.add(key);
      if (bound.size === count) resolve(performance.now());
    }, done.signal);
    return promise.finally(() => {
      clearTimeout(timer);
      done.abort();
    });
  }

  #cpuMs(): Map<string, number> {
    const { user, system } = process.cpuUsage();
    const times = new Map([["client and kubelets", Math.round((user + system) / 1000)]]);
    for (const server of [...this.#context.controlPlane.servers, this.#contender.server]) {
      if (!server?.pid || process.platform !== "linux") continue;
      const [userTicks, systemTicks] = readFileSync(`/proc/${server.pid}/stat`, "utf8").split(" ").slice(13);
      times.set(server.name, (Number(userTicks) + Number(systemTicks)) * MS_PER_TICK);
    }
    return times;
  }

  /** Waits until nothing is being written, and returns the counts of writes so far. */
  async #quiet(): Promise<Map<string, number>> {
    const total = (writes: Map<string, number>): number => sumOf(writes.values(), (count) => count);
    const deadline = performance.now() + DEADLINE_MS;
    for (let before = -1; performance.now() < deadline; ) {
      const writes = await this.#writes();
      await sleep(QUIET_MS);
      if (total(writes) === before) return writes;
      before = total(writes);
    }
    throw new Error("The cluster never fell quiet");
  }

  async #writes(): Promise<Map<string, number>> {
    const body = await this.#context.kube.transport.stream({ method: "GET", path: "/metrics" });
    const writes = new Map<string, number>();
    for (const [, kind, part, verb, count] of (await body.text()).matchAll(WRITE)) {
      if (kind !== "leases") addCount(writes, `${verb} ${kind}${part && `/${part}`}`, Number(count));
    }
    return writes;
  }
}

function since(before: Map<string, number>, after: Map<string, number>): Map<string, number> {
  for (const [key, count] of before) addCount(after, key, -count);
  return after;
}
