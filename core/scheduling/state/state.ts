import { isDeepStrictEqual } from "node:util";
import { countsOf } from "../../lib/collections.ts";
import { Rooms } from "../placement/room.ts";
import { shapeKeyOf, shapeOf } from "../placement/shape.ts";
import type { Reservation } from "../reservation/reservation.ts";
import type { Gang, Occupant, Placement, QueuePolicy } from "../types.ts";
import { type Allocation, Fleet, footprintOf, LEAVING, type Pool } from "./fleet.ts";
import { defaultPolicy, type Job, type JobClass, Queue } from "./queue.ts";
import { ResourceQuotas } from "./resource-quotas.ts";

/** All that the scheduler knows. Each setter says whether a waiting gang could notice the change. */
export class SchedulerState {
  readonly fleet = new Fleet();
  readonly rooms = new Rooms(this.fleet);
  readonly resourceQuotas = new ResourceQuotas();
  readonly jobs = new Map<string, Job>();
  /** Only those that have jobs. */
  readonly queues = new Map<string, Queue>();
  readonly occupants = new Map<string, { occupant: Occupant; allocation: Allocation }>();
  readonly reservations = new Map<Pool, Reservation>();
  /** Waiting jobs for which room is held. */
  readonly holders = new Set<Job>();
  /** Preempted jobs that are still stopping, by the id of their preemptor. */
  readonly victims = new Map<string, Set<Job>>();
  readonly #jobClasses = new Map<string, JobClass>();
  policies: ReadonlyMap<string, QueuePolicy> = new Map();
  policyVersion = 0;
  sweeps = 0;
  #arrivals = 0;

  setOccupant(id: string, occupant: Occupant | undefined): boolean {
    const before = this.occupants.get(id);
    if (isDeepStrictEqual(before?.occupant, occupant)) return false;
    if (before) this.fleet.remove(before.allocation);
    this.occupants.delete(id);
    if (occupant) {
      const { node, demand, leaving } = occupant;
      const { needs, ports } = footprintOf(demand);
      const hosts = new Map([[this.fleet.host(node), 1]]);
      const endsAt = leaving ? LEAVING : Number.POSITIVE_INFINITY;
      const allocation: Allocation = {
        kind: "pod",
        gang: undefined,
        needs,
        ports,
        hosts,
        gpus: demand.gpus,
        endsAt,
      };
      this.fleet.add(allocation);
      this.occupants.set(id, { occupant, allocation });
    }
    return [before?.occupant, occupant].some((each) => each && this.fleet.hosts.get(each.node)?.leaf);
  }

  setPolicies(list: Iterable<QueuePolicy>): boolean {
    const policies = new Map([...list].map((policy) => [policy.name, policy]));
    if (isDeepStrictEqual(policies, this.policies)) return false;
    this.policies = policies;
    this.policyVersion++;
    for (const [name, queue] of this.queues) queue.policy = this.policyOf(name);
    return true;
  }

  policyOf(queue: string): QueuePolicy {
    return this.policies.get(queue) ?? defaultPolicy(queue);
  }

  /** Adds the gang, or replaces its earlier version. */
  put(gang: Gang, arrival = this.jobs.get(gang.id)?.arrival ?? this.#arrivals++): Job {
    const before = this.jobs.get(gang.id);
    const queue = this.queues.get(gang.queue) ?? new Queue(this.policyOf(gang.queue));
    const jobClass = this.#classOf(gang);
    this.queues.set(gang.queue, queue);
    queue.jobs++;
    jobClass.jobs++;
    const held = before?.waiting && before.shape.key === jobClass.shape.key ? before.allocation : undefined;
    this.remove(gang.id);
    const { state, maxRuntimeMs: runtime = Number.POSITIVE_INFINITY } = gang;
    const waiting = state.phase === "waiting";
    const announced = waiting ? before?.announced : undefined;
    const job: Job = {
      gang,
      queue,
      jobClass,
      shape: jobClass.shape,
      arrival,
      runtime,
      waiting,
      allocation: undefined,
      announced,
    };
    this.jobs.set(gang.id, job);
    if (state.phase === "waiting") {
      queue.enter(job);
      if (held && before?.queue === queue) this.hold(job, held);
    } else {
      this.#allocation(job, state, state.phase === "stopping" ? LEAVING : state.startedAt + runtime);
    }
    const preemptor = preemptorOf(gang);
    if (preemptor) this.victims.set(preemptor, (this.victims.get(preemptor) ?? new Set()).add(job));
    return job;
  }

  remove(id: string): boolean {
    const job = this.jobs.get(id);
    if (!job) return false;
    const { queue, jobClass, gang } = job;
    this.release(job);
    this.#forgetVictim(job);
    this.jobs.delete(id);
    if (job.waiting) {
      queue.leave(job);
      this.unreserve(job);
    }
    job.waiting = false;
    if (--jobClass.jobs === 0) this.#jobClasses.delete(jobClass.key);
    if (--queue.jobs === 0) this.queues.delete(gang.queue);
    return true;
  }

  hold(job: Job, placement: Placement): void {
    this.#allocation(job, placement, Number.POSITIVE_INFINITY);
    this.holders.add(job);
  }

  /** Gives up what the job occupies, or what is held for it. */
  release(job: Job): void {
    if (!job.allocation) return;
    this.fleet.remove(job.allocation.room);
    job.queue.account(job.allocation.model).post(job.allocation.room, -1);
    this.resourceQuotas.refund(job);
    job.allocation = undefined;
    this.holders.delete(job);
  }

  reservationOf(job: Job): Reservation | undefined {
    for (const reservation of this.reservations.values()) if (reservation.job === job) return reservation;
    return undefined;
  }

  unreserve(job: Job): void {
    const reservation = this.reservationOf(job);
    reservation?.lift();
    if (reservation) this.reservations.delete(reservation.pool);
  }

  victimsOf({ gang }: Job): Job[] {
    return [...(this.victims.get(gang.id) ?? [])];
  }

  #forgetVictim(job: Job): void {
    const preemptor = preemptorOf(job.gang) ?? "";
    const victims = this.victims.get(preemptor);
    if (victims?.delete(job) && victims.size === 0) this.victims.delete(preemptor);
  }

  #allocation(job: Job, { model, nodes }: Placement, endsAt: number): void {
    const { gang, shape } = job;
    const room: Allocation = {
      kind: job.waiting ? "hold" : "gang",
      gang,
      needs: shape.needs,
      ports: shape.ports,
      hosts: countsOf(nodes.map((name) => this.fleet.host(name))),
      gpus: shape.gpus,
      endsAt,
    };
    this.fleet.add(room);
    job.queue.account(model).post(room, 1);
    this.resourceQuotas.charge(job);
    job.allocation = { room, model, nodes };
  }

  #classOf(gang: Gang): JobClass {
    const shapeKey = shapeKeyOf(gang);
    const key = `${gang.queue}/${gang.namespace}/${gang.priority}/${shapeKey}${gang.charges ? JSON.stringify(gang.charges) : ""}`;
    const jobClass = this.#jobClasses.get(key) ?? newClass(key, gang, shapeKey);
    this.#jobClasses.set(key, jobClass);
    return jobClass;
  }
}

function newClass(key: string, gang: Gang, shapeKey: string): JobClass {
  return { key, shape: shapeOf(gang, shapeKey), jobs: 0, options: undefined, blockedIn: 0, retryWithin: 0 };
}

export function preemptorOf(gang: Gang | undefined): string | undefined {
  return gang?.state.phase === "stopping" ? gang.state.preemptedBy : undefined;
}
