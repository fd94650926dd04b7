import { EventEmitter } from "node:events";
import type { Informer } from "../../backends/kube/informer.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import type { Patience } from "../../core/gpujob/assess.ts";
import type { Description } from "../../core/gpujob/description.ts";
import { imexSourceOf } from "../../core/gpujob/imex.ts";
import {
  afterDecision,
  larger,
  placedState,
  refusalOf,
  type Standing,
  stillValid,
  type Verdict,
} from "../../core/gpujob/job-state.ts";
import { type Outlook, predecessorOf } from "../../core/gpujob/predecessors.ts";
import { limitsOf } from "../../core/gpujob/quota-charges.ts";
import { SUSPENDED } from "../../core/gpujob/transitions.ts";
import { isPastLaunch, rankOf } from "../../core/gpujob/workers.ts";
import { toFleetNode, toQueuePolicy } from "../../core/scheduling/input/translate.ts";
import { Scheduler } from "../../core/scheduling/scheduler.ts";
import type { Decision, FleetSettings, Gang } from "../../core/scheduling/types.ts";
import { resourceQuotas } from "../../crds/kubernetes/builtin.ts";
import { resourceClaims } from "../../crds/kubernetes/dra.ts";
import { type Node, nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs, jobFinished } from "../../crds/schemas/gpujob.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { Dependencies } from "./dependencies.ts";
import { Describer } from "./describer.ts";
import { DraDevices } from "./dra-devices.ts";
import type { Gate } from "./gate.ts";
import { Occupancy } from "./occupancy.ts";

export interface LedgerOptions {
  settings: FleetSettings;
  patience: Patience;
  gates: Gate[];
}

/**
 * Keeps the scheduler in step with the cluster, on every replica. All that it knows comes from objects, but for
 * the leader's decisions on their way into `status`.
 */
export class Ledger extends EventEmitter<{ change: []; stale: [jobKey: string] }> {
  readonly scheduler = new Scheduler();
  readonly describer: Describer;
  readonly occupancy: Occupancy;
  readonly options: LedgerOptions;
  readonly jobs: Informer<GpuJob>;
  readonly nodes: Informer<Node>;
  /** The unfinished jobs that are placed on a node. */
  readonly jobsOn: (node: string) => GpuJob[];
  readonly #dependencies: Dependencies;
  readonly #standings = new Map<string, Standing>();
  readonly #launching = new Set<string>();

  constructor(informers: Informers, options: LedgerOptions) {
    super();
    const { scheduler } = this;
    const { settings } = options;
    this.options = options;
    this.jobs = informers.of(gpuJobs);
    this.nodes = informers.of(nodes);
    this.jobsOn = this.jobs.index((job) => (jobFinished(job) ? [] : (job.status.placement?.nodes ?? [])));
    const devices = new DraDevices(informers, settings);
    this.#dependencies = new Dependencies(this.jobs);
    this.describer = new Describer(informers, settings, this.#dependencies, devices);
    this.occupancy = new Occupancy(informers.of(pods), informers.of(resourceClaims), {
      scheduler,
      settings,
      maxGraceMs: options.patience.maxGraceMs,
      onChange: () => this.emit("change"),
    });

    const syncNode = (name: string): void => {
      const node = this.nodes.get(name);
      if (node) scheduler.setNode(toFleetNode(node, settings, devices.of(name)));
      else scheduler.removeNode(name);
      this.emit("change");
    };
    this.nodes.subscribe(syncNode);
    devices.on("node", syncNode).on("driver", () => {
      for (const { metadata } of this.nodes.values()) syncNode(metadata.name);
    });
    informers.of(resourceQuotas).subscribe((_, quota, previous) => {
      const namespace = (quota ?? previous)?.metadata.namespace ?? "";
      scheduler.setResourceQuotas(namespace, limitsOf(this.describer.surroundings.quotasIn(namespace)));
      this.emit("change");
    });
    const queues = informers.of(gpuQueues);
    queues.subscribe((_, queue, previous) => {
      if (queue?.metadata.generation === previous?.metadata.generation) return;
      scheduler.setQueues(queues.values().map(toQueuePolicy).toArray());
      this.emit("change");
    });
    this.jobs.subscribe((key, job, previous) => {
      if (job) this.sync(job);
      else if (previous) this.#remove(key, previous.metadata.uid);
    });
    this.#dependencies.on("settled", () => this.emit("change"));
    this.#dependencies.on("stale", (job) => {
      const { verdict } = this.sync(job);
      if (verdict) verdict.at = 0;
      this.emit("stale", keyOf(job.metadata));
    });
  }

  /** False while a change, such as to a queue, has reached only some jobs. A pass would judge the rest wrongly. */
  get settled(): boolean {
    return this.#dependencies.settled;
  }

  describe(job: GpuJob, noted?: Set<string>): Description {
    return this.describer.describe(job, this.standing(job).verdict?.admitted, noted);
  }

  requestPass(): void {
    this.scheduler.requestPass();
    this.emit("change");
  }

  setVerdict(job: GpuJob, verdict: Verdict): void {
    const standing = this.#standings.get(job.metadata.uid);
    const current = this.jobs.get(keyOf(job.metadata));
    if (!standing || current?.metadata.uid !== job.metadata.uid) return;
    if (standing.preempting) this.scheduler.requestPass();
    Object.assign(standing, {
      verdict: { ...verdict, admitted: verdict.admitted ?? standing.verdict?.admitted },
      preempting: undefined,
    });
    this.sync(current);
  }

  standing(job: GpuJob): Standing {
    return this.standingOf(job.metadata.uid);
  }

  standingOf(uid: string): Standing {
    return this.#standings.get(uid) ?? {};
  }

  /** Tells the scheduler how the job stands now. */
  sync(job: GpuJob): Standing {
    const key = keyOf(job.metadata);
    const { uid, deletionTimestamp } = job.metadata;
    if (jobFinished(job) || deletionTimestamp) {
      this.#remove(key, uid);
      return {};
    }
    const standing = stillValid(this.standing(job), job, this.#atGate(job));
    const description = standing.offer
      ? this.#offered(job, standing.offer)
      : this.#describeAndTrack(job, standing);
    const placed = standing.offer ?? job.status.placement;
    const entry = placed
      ? this.#inPlace(job, standing, description)
      : this.#queueUp(job, standing, description);
    if (entry?.state.phase !== "waiting") standing.wait = undefined;
    this.#standings.set(uid, standing);

    if (entry) this.scheduler.setGang(entry);
    else this.scheduler.removeGang(uid);
    this.#markVolumes(job, standing);
    this.occupancy.cover(key, entry && job.status.placement ? job : undefined);
    this.emit("change");
    return standing;
  }

  /** Notes a decision of the scheduler's, and returns the keys of the jobs that have to act on it. */
  record(decision: Decision): string[] {
    const gangs = decision.type === "preempt" ? decision.victims : [decision.gang];
    const preemptor = decision.type === "preempt" && this.jobs.get(keyOf(decision.gang));
    if (preemptor) this.standing(preemptor).displacedFor = preemptor.status.attempt + 1;
    return gangs.flatMap((gang) => {
      const job = this.jobs.get(keyOf(gang));
      const standing = this.#standings.get(gang.id);
      if (!job || !standing) return [];
      Object.assign(standing, afterDecision(decision, job, standing, Date.now()));
      if (decision.type === "place" && standing.offer) {
        standing.offer.placement.imex = imexSourceOf(
          job,
          gang,
          decision.nodes.map((name) => this.nodes.get(name)),
        );
        this.#markVolumes(job, standing);
      }
      return [keyOf(gang)];
    });
  }

  /** Keeps a placement counted while its pods are being created, even if the job is deleted meanwhile. */
  async whileLaunching<T>({ metadata }: GpuJob, launch: () => Promise<T>): Promise<T> {
    const key = keyOf(metadata);
    this.#launching.add(metadata.uid);
    try {
      return await launch();
    } finally {
      this.#launching.delete(metadata.uid);
      const current = this.jobs.get(key)?.metadata;
      if (current?.uid !== metadata.uid || current.deletionTimestamp) this.#remove(key, metadata.uid);
    }
  }

  /** Starts again from the objects. When leaders change, the decisions that were not written are void. */
  rebuild(): void {
    for (const job of this.jobs.values()) {
      this.#standings.set(job.metadata.uid, { wait: this.standing(job).wait });
      this.sync(job);
    }
  }

  /** The nodes and the time, as they are now. */
  outlook(): Outlook {
    return { node: (name) => this.nodes.get(name), patience: this.options.patience, now: Date.now() };
  }

  #describeAndTrack(job: GpuJob, standing: Standing): Description {
    const noted = new Set<string>();
    const description = this.describe(job, noted);
    this.#dependencies.track(keyOf(job.metadata), noted);
    standing.exclusiveClaims = description.exclusiveClaims;
    return description;
  }

  /** The gang as it was placed, in the queue that a placed job would be in now. */
  #offered(job: GpuJob, { gang, placement }: NonNullable<Standing["offer"]>): Description {
    const status = { ...job.status, placement, queue: gang.queue };
    return { gang: { ...gang, queue: this.describer.membership.of({ ...job, status }).queue ?? gang.queue } };
  }

  #markVolumes({ metadata, status }: GpuJob, { offer, exclusiveClaims = [] }: Standing): void {
    const claims = exclusiveClaims.map((name) => keyOf({ namespace: metadata.namespace, name }));
    this.describer.surroundings.volumeUsers.place(
      keyOf(metadata),
      claims,
      (offer?.placement ?? status.placement)?.nodes[0],
    );
  }

  /** Admission may have added to what a worker takes. A pod never lowers the count, since a tenant can forge one. */
  #inPlace(job: GpuJob, standing: Standing, { gang }: Description): Gang | undefined {
    const own = this.occupancy.podsOf(keyOf(job.metadata));
    const pod = own.find((one) => rankOf(job, one) !== undefined);
    const actual = pod && this.occupancy.occupantOf(pod)?.demand;
    const inQuotaStatus = gang?.charges !== undefined && !standing.offer && isPastLaunch(job, own);
    const state = placedState(job, standing, inQuotaStatus);
    return gang && state && { ...gang, state, demand: actual ? larger(gang.demand, actual) : gang.demand };
  }

  /** The gang to put before the scheduler, unless something holds the job back, which goes in its standing. */
  #queueUp(job: GpuJob, standing: Standing, { gang, obstacle }: Description): Gang | undefined {
    const { interruption } = job.status;
    const retryAt = Date.parse(interruption?.retryAt ?? "");
    standing.obstacle =
      (job.spec.suspend ? SUSPENDED : obstacle) ??
      predecessorOf(job, this.occupancy.podsOf(keyOf(job.metadata)), this.outlook()) ??
      refusalOf(job, standing);
    if (!standing.obstacle && Date.now() < retryAt)
      Object.assign(standing, { obstacle: interruption, retryAt });
    return standing.obstacle || this.#atGate(job) ? undefined : gang;
  }

  #atGate(job: GpuJob): boolean {
    return !job.status.cleared && this.options.gates.some((gate) => gate.concerns(job));
  }

  #remove(key: string, uid: string): void {
    if (this.#launching.has(uid)) return;
    this.#standings.delete(uid);
    this.scheduler.removeGang(uid);
    this.occupancy.cover(key, undefined);
    this.#dependencies.track(key);
    this.describer.surroundings.volumeUsers.place(key, [], undefined);
    this.emit("change");
  }
}
