// Copies the state, in steps, for questions that play a pass through.

import type { Job } from "../state/queue.ts";
import { SchedulerState } from "../state/state.ts";

const COPIED_WAITING_JOBS = 200;

export type Asked = Pick<Job, "gang" | "arrival">;

export interface Snapshot {
  cluster: SchedulerState;
  /** Whether it has every job that could go before the one asked about. */
  complete: boolean;
}

/** A state with the gang waiting in it. It shows the original as of the first step, however that changes later. */
export function* snapshotOf(original: SchedulerState, asked: Asked): Generator<undefined, Snapshot, void> {
  const nodes = [...original.fleet.hosts.values()].flatMap(({ node, leaf }) => (leaf && node) || []);
  const occupants = [...original.occupants];
  const allocated = [...original.jobs.values().filter(({ allocation }) => allocation)].map(
    ({ gang, arrival, allocation, waiting }) => ({ gang, arrival, held: waiting && allocation }),
  );
  const reservations = [...original.reservations.values()];
  const { waiting, complete } = aheadOf(original, asked);
  const cluster = new SchedulerState();
  cluster.setPolicies(original.policies.values());
  for (const [namespace, limits] of original.resourceQuotas.limits)
    cluster.resourceQuotas.set(namespace, limits);
  for (const node of nodes) {
    cluster.fleet.setNode(node.name, node);
    yield;
  }
  for (const [id, { occupant }] of occupants) {
    if (cluster.fleet.hosts.has(occupant.node)) cluster.setOccupant(id, occupant);
    yield;
  }
  for (const { gang, arrival, held } of allocated) {
    const copy = cluster.put(gang, arrival);
    if (held) cluster.hold(copy, held);
    yield;
  }
  for (const { gang, arrival } of [...waiting, asked]) cluster.put(gang, arrival);
  for (const reservation of reservations) {
    const { job } = reservation;
    const pool = cluster.fleet.pools.get(reservation.pool.name);
    const copy = cluster.jobs.get(job.gang.id) ?? cluster.put(job.gang, job.arrival);
    if (pool) cluster.reservations.set(pool, reservation.copyTo(cluster.fleet, copy, pool));
  }
  return { cluster, complete };
}

/** The heads of the queues, without the jobs behind the one asked about. */
function aheadOf({ queues }: SchedulerState, asked: Asked): { waiting: Job[]; complete: boolean } {
  const lines = [...queues].map(([name, queue]) =>
    name === asked.gang.queue ? queue.waiting.slice(0, queue.indexOf(asked)) : queue.waiting,
  );
  const share = Math.ceil(COPIED_WAITING_JOBS / lines.filter((line) => line.length > 0).length);
  return {
    waiting: lines.flatMap((line) => line.slice(0, share)),
    complete: lines.every((line) => line.length <= share),
  };
}
