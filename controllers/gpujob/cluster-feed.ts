import { EventEmitter } from "node:events";
import type { Informer } from "../../backends/kube/informer.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import type { Timeouts } from "../../core/gpujob/assess.ts";
import type { Description } from "../../core/gpujob/description.ts";
import { imexSourceOf } from "../../core/gpujob/imex.ts";
import {
  afterDecision,
  type JobState,
  larger,
  placedState,
  refusalOf,
  stillValid,
  type Verdict,
} from "../../core/gpujob/job-state.ts";
import { type Observation, predecessorOf } from "../../core/gpujob/predecessors.ts";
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

const PASS_SOON_MS = 1000;

export interface ClusterFeedOptions {
  settings: FleetSettings;
  timeouts: Timeouts;
  gates: Gate[];
}

/**
 * Keeps the scheduler in step with the cluster, on every replica. All that it knows comes from objects, but for
 * the leader's decisions on their way into `status`.
 */
export class ClusterFeed extends EventEmitter<{ change: []; stale: [jobKey: string] }> {
  readonly scheduler = new Scheduler();
  readonly describer: Describer;
  readonly occupancy: Occupancy;
  readonly options: ClusterFeedOptions;
  readonly jobs: Informer<GpuJob>;
  readonly nodes: Informer<Node>;
  /** The unfinished jobs that are placed on a node. */
  readonly jobsOn: (node: string) => GpuJob[];
  readonly #dependencies: Dependencies;
  readonly #jobStates = new Map<string, JobState>();
  readonly #launching = new Set<string>();
  #passTimer: NodeJS.Timeout | undefined;

  constructor(informers: Informers, options: ClusterFeedOptions) {
    super();
    const { scheduler } = this;
    const { settings } = options;
    this.options = options;
    this.jobs = informers.of(gpuJobs);
    this.nodes = informers.of(nodes);
    this.jobsOn = this.jobs.index((job) => (jobFinished(job) ? [] : (job.status.placement?.nodes ?? [])));
    const devices = new DraDevices(informers, settings);
    this.#dependencies = new Dependencies(this.jobs);
    this.describer = new Describer(informers, settings, {
      dependencies: this.#dependencies,
      devices,
      scheduler,
    });
    this.occupancy = new Occupancy(informers.of(pods), informers.of(resourceClaims), {
      scheduler,
      settings,
      maxGraceMs: options.timeouts.maxGraceMs,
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
      scheduler.setResourceQuotas(namespace, limitsOf(this.describer.lookups.quotasIn(namespace)));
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
    return this.describer.describe(job, this.jobState(job).verdict?.admitted, noted);
  }

  /** For a decision that only time will change. */
  requestPassSoon(): void {
    this.#passTimer ??= setTimeout(() => {
      this.#passTimer = undefined;
      this.scheduler.requestPass();
      this.emit("change");
    }, PASS_SOON_MS).unref();
  }

  setVerdict(job: GpuJob, verdict: Verdict): void {
    const jobState = this.#jobStates.get(job.metadata.uid);
    const current = this.jobs.get(keyOf(job.metadata));
    if (!jobState || current?.metadata.uid !== job.metadata.uid) return;
    if (jobState.preempting) this.scheduler.requestPass();
    Object.assign(jobState, {
      verdict: { ...verdict, admitted: verdict.admitted ?? jobState.verdict?.admitted },
      preempting: undefined,
    });
    this.sync(current);
  }

  jobState(job: GpuJob): JobState {
    return this.jobStateOf(job.metadata.uid);
  }

  jobStateOf(uid: string): JobState {
    return this.#jobStates.get(uid) ?? {};
  }

  /** Tells the scheduler how the job stands now. */
  sync(job: GpuJob): JobState {
    const key = keyOf(job.metadata);
    const { uid, deletionTimestamp } = job.metadata;
    if (jobFinished(job) || deletionTimestamp) {
      this.#remove(key, uid);
      return {};
    }
    const jobState = stillValid(this.jobState(job), job, this.#atGate(job));
    const description = jobState.offer
      ? this.#offered(job, jobState.offer)
      : this.#describeAndTrack(job, jobState);
    const placed = jobState.offer ?? job.status.placement;
    const entry = placed
      ? this.#inPlace(job, jobState, description)
      : this.#queueUp(job, jobState, description);
    if (entry?.state.phase !== "waiting") jobState.wait = undefined;
    this.#jobStates.set(uid, jobState);

    if (entry) this.scheduler.setGang(entry);
    else this.scheduler.removeGang(uid);
    this.#markVolumes(job, jobState);
    this.occupancy.cover(key, entry && job.status.placement ? job : undefined);
    this.emit("change");
    return jobState;
  }

  /** Notes a decision of the scheduler's, and returns the keys of the jobs that have to act on it. */
  record(decision: Decision): string[] {
    const gangs = decision.type === "preempt" ? decision.victims : [decision.gang];
    const preemptor = decision.type === "preempt" && this.jobs.get(keyOf(decision.gang));
    if (preemptor) {
      this.jobState(preemptor).displacedFor = preemptor.status.attempt + 1;
      this.#markVolumes(preemptor, this.jobState(preemptor));
    }
    return gangs.flatMap((gang) => {
      const job = this.jobs.get(keyOf(gang));
      const jobState = this.#jobStates.get(gang.id);
      if (!job || !jobState) return [];
      Object.assign(jobState, afterDecision(decision, job, jobState, Date.now()));
      if (decision.type === "place" && jobState.offer) {
        jobState.offer.placement.imex = imexSourceOf(
          job,
          gang,
          decision.nodes.map((name) => this.nodes.get(name)),
        );
      }
      this.#markVolumes(job, jobState);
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
      this.#jobStates.set(job.metadata.uid, { wait: this.jobState(job).wait });
      this.sync(job);
    }
  }

  /** The nodes and the time, as they are now. */
  observation(): Observation {
    return { node: (name) => this.nodes.get(name), timeouts: this.options.timeouts, now: Date.now() };
  }

  #describeAndTrack(job: GpuJob, jobState: JobState): Description {
    const noted = new Set<string>();
    const description = this.describe(job, noted);
    this.#dependencies.track(keyOf(job.metadata), noted);
    jobState.exclusiveClaims = description.exclusiveClaims;
    return description;
  }

  /** The gang as it was placed, in the queue that a placed job would be in now. */
  #offered(job: GpuJob, { gang, placement }: NonNullable<JobState["offer"]>): Description {
    const status = { ...job.status, placement, queue: gang.queue };
    return { gang: { ...gang, queue: this.describer.membership.of({ ...job, status }).queue ?? gang.queue } };
  }

  #markVolumes({ metadata }: GpuJob, { exclusiveClaims = [] }: JobState): void {
    const claims = exclusiveClaims.map((name) => keyOf({ namespace: metadata.namespace, name }));
    this.describer.lookups.volumeUsers.place(
      keyOf(metadata),
      claims,
      this.scheduler.nodesOf(metadata.uid)?.[0],
    );
  }

  /** Admission may have added to what a worker takes. A pod never lowers the count, since a tenant can forge one. */
  #inPlace(job: GpuJob, jobState: JobState, { gang }: Description): Gang | undefined {
    const own = this.occupancy.podsOf(keyOf(job.metadata));
    const pod = own.find((one) => rankOf(job, one) !== undefined);
    const actual = pod && this.occupancy.occupantOf(pod)?.demand;
    const inQuotaStatus = gang?.charges !== undefined && !jobState.offer && isPastLaunch(job, own);
    const state = placedState(job, jobState, inQuotaStatus);
    return gang && state && { ...gang, state, demand: actual ? larger(gang.demand, actual) : gang.demand };
  }

  /** The gang to put before the scheduler, unless something holds the job back, which goes in its state. */
  #queueUp(job: GpuJob, jobState: JobState, { gang, obstacle }: Description): Gang | undefined {
    const { interruption } = job.status;
    const retryAt = Date.parse(interruption?.retryAt ?? "");
    jobState.obstacle =
      (job.spec.suspend ? SUSPENDED : obstacle) ??
      predecessorOf(job, this.occupancy.podsOf(keyOf(job.metadata)), this.observation()) ??
      refusalOf(job, jobState);
    if (!jobState.obstacle && Date.now() < retryAt)
      Object.assign(jobState, { obstacle: interruption, retryAt });
    return jobState.obstacle || this.#atGate(job) ? undefined : gang;
  }

  #atGate(job: GpuJob): boolean {
    return !job.status.cleared && this.options.gates.some((gate) => gate.concerns(job));
  }

  #remove(key: string, uid: string): void {
    if (this.#launching.has(uid)) return;
    this.#jobStates.delete(uid);
    this.scheduler.removeGang(uid);
    this.occupancy.cover(key, undefined);
    this.#dependencies.track(key);
    this.describer.lookups.volumeUsers.place(key, [], undefined);
    this.emit("change");
  }
}
