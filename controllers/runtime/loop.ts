import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { z } from "zod";
import { type KubeClient, pathOf } from "../../backends/kube/client.ts";
import type { Term } from "../../backends/kube/election.ts";
import { hasStatus } from "../../backends/kube/errors.ts";
import type { EventRecorder } from "../../backends/kube/events.ts";
import type { Informer, Malformed } from "../../backends/kube/informer.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import { healthFacts, mergeConditions } from "../../core/kube/conditions.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { type CommonStatus, commonStatus, type TuttiObject } from "../../crds/kind.ts";
import type { ObjectMeta } from "../../crds/kubernetes/resource.ts";
import type { ControllerMetrics } from "./metrics.ts";
import type { Outcome, Reconciler, Triggers } from "./reconciler.ts";
import { WorkQueue } from "./work-queue.ts";

/** What a controller has while this replica leads. */
export interface Leadership extends Term {
  /** Checks that the term still holds before each call. */
  kube: KubeClient;
  informers: Informers;
  events: EventRecorder;
  metrics: ControllerMetrics;
  log: Logger;
}

const CONCURRENCY = 32;
const RETRY = { firstMs: 50, longestMs: 30_000 };
/** A blip is not worth a status write. */
const FAILURES_BEFORE_TELLING = 3;

/** Reconciles every object of a kind until the term ends. */
export async function runController<Spec, Status>(
  reconciler: Reconciler<Spec, Status>,
  leadership: Leadership,
): Promise<void> {
  await new Controller(() => reconciler, leadership).run();
}

/** The loop itself, for a reconciler that needs its triggers before it runs. */
export class Controller<Spec, Status> {
  readonly #reconciler: Reconciler<Spec, Status>;
  readonly #leadership: Leadership;
  readonly #cache: Informer<TuttiObject<Spec, Status>>;
  readonly #queue: WorkQueue;

  constructor(make: (triggers: Triggers) => Reconciler<Spec, Status>, leadership: Leadership) {
    this.#leadership = leadership;
    this.#queue = new WorkQueue({
      work: (key, failures) => this.#work(key, failures),
      concurrency: CONCURRENCY,
      backoff: RETRY,
      signal: leadership.signal,
    });
    this.#reconciler = make(this.#queue);
    this.#cache = leadership.informers.of(this.#reconciler.kind);
  }

  get triggers(): Triggers {
    return this.#queue;
  }

  async run(): Promise<void> {
    const { signal, metrics } = this.#leadership;
    const { kind } = this.#reconciler.kind;
    metrics.queues.set(kind, this.#queue);
    this.#cache.subscribe((key, current, previous) => {
      // A deletion or a new spec deserves a fresh start, whatever backoff came before.
      if (current?.metadata.generation !== previous?.metadata.generation) this.#queue.forget(key);
      this.#queue.add(key);
    }, signal);
    this.#cache.malformed.subscribe((key) => this.#queue.add(key), signal);
    this.#reconciler.watch?.(this.#queue);
    await this.#queue.stopped;
    metrics.queues.delete(kind);
  }

  async #work(key: string, failures: number): Promise<void> {
    const { metrics, log, signal } = this.#leadership;
    const { kind } = this.#reconciler.kind;
    const stopTimer = metrics.seconds.startTimer({ kind });
    try {
      metrics.reconciles.inc({ kind, result: await this.#reconcile(key) });
    } catch (error) {
      if (signal.aborted) return;
      // A conflict means only that the cache is about to hear of a newer version.
      const conflict = hasStatus(error, 409);
      metrics.reconciles.inc({ kind, result: conflict ? "conflict" : "error" });
      if (!conflict) log.warn({ kind, key, error: messageOf(error) }, "reconcile failed; trying again");
      if (!conflict && failures + 1 >= FAILURES_BEFORE_TELLING) await this.#tell(key, error);
      throw error;
    } finally {
      stopTimer();
    }
  }

  async #reconcile(key: string): Promise<"ok" | "stalled"> {
    const malformed = this.#cache.malformed.get(key);
    if (malformed) {
      await this.#stall(malformed);
      return "stalled";
    }
    const object = this.#cache.get(key);
    if (!object) {
      await this.#reconciler.gone?.(key);
      return "ok";
    }
    const outcome = await this.#reconciler.reconcile(object);
    if (outcome.state) await this.#report(object, outcome);
    if (outcome.againInMs !== undefined) this.#queue.addAfter(key, outcome.againInMs);
    return outcome.state === "Stalled" ? "stalled" : "ok";
  }

  async #tell(key: string, error: unknown): Promise<void> {
    const object = this.#cache.get(key);
    if (object)
      await this.#report(object, { state: "Reconciling", reason: "Retrying", message: messageOf(error) });
  }

  async #report(object: TuttiObject<Spec, Status>, outcome: Outcome<Status>): Promise<void> {
    const status = nextStatus(object, outcome);
    if (!status) return;
    const { kind } = this.#reconciler;
    this.#cache.absorb(kind.schema.parse(await this.#write(object.metadata, status)));
    for (const event of outcome.events ?? []) this.#leadership.events.record(kind, object, event);
  }

  async #stall({ metadata, raw, problem }: Malformed): Promise<void> {
    const { status: current } = z.object({ status: commonStatus.loose() }).parse(raw);
    const status = nextStatus(
      { metadata, status: current },
      { state: "Stalled", reason: "Malformed", message: problem },
    );
    if (status) await this.#write(metadata, status);
  }

  /** Fails with a conflict unless the object is still the one that the status was worked out from. */
  #write(metadata: ObjectMeta, status: object): Promise<unknown> {
    return this.#leadership.kube.call(z.unknown(), {
      method: "PATCH",
      path: pathOf(this.#reconciler.kind, { ...metadata, subresource: "status" }),
      // The status comes from the schema, and a search for unknown fields would decode it twice.
      query: { fieldValidation: "Ignore" },
      contentType: "application/json-patch+json",
      body: [
        { op: "replace", path: "/metadata/resourceVersion", value: metadata.resourceVersion },
        { op: "add", path: "/status", value: status },
      ],
    });
  }
}

/** Undefined when nothing would change. */
function nextStatus<Status>(
  { metadata, status }: { metadata: ObjectMeta; status: CommonStatus },
  outcome: Outcome<Status>,
): object | undefined {
  const generation = metadata.generation ?? 0;
  const facts = [...healthFacts(outcome), ...(outcome.conditions ?? [])];
  const conditions = mergeConditions(status.conditions, facts, { now: Date.now(), generation });
  // The round trip drops undefined fields, as the API server will.
  const next: object = JSON.parse(
    JSON.stringify({ ...status, ...outcome.status, observedGeneration: generation, conditions }),
  );
  return isDeepStrictEqual(next, status) ? undefined : next;
}
