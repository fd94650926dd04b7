// Copies the ledger, in steps, for questions that play a pass through.

import type { Job } from "../state/queue.ts";
import { Ledger } from "../state/state.ts";

const COPIED_WAITING_JOBS = 200;

export type Asked = Pick<Job, "gang" | "arrival">;

export interface Copy {
  ledger: Ledger;
  /** Whether it has every job that could go before the one asked about. */
  complete: boolean;
}

/** A ledger with the gang waiting in it. It shows the original as of the first step, however that changes later. */
export function* copyOf(original: Ledger, asked: Asked): Generator<undefined, Copy, void> {
  const nodes = [...original.fleet.hosts.values()].flatMap(({ node, leaf }) => (leaf && node) || []);
  const occupants = [...original.occupants];
  const claimants = [...original.jobs.values().filter(({ claim }) => claim)].map(
    ({ gang, arrival, claim, waiting }) => ({ gang, arrival, held: waiting && claim }),
  );
  const reservations = [...original.reservations.values()];
  const { waiting, complete } = aheadOf(original, asked);
  const ledger = new Ledger();
  ledger.setPolicies(original.policies.values());
  for (const [namespace, limits] of original.resourceQuotas.limits)
    ledger.resourceQuotas.set(namespace, limits);
  for (const node of nodes) {
    ledger.fleet.setNode(node.name, node);
    yield;
  }
  for (const [id, { occupant }] of occupants) {
    if (ledger.fleet.hosts.has(occupant.node)) ledger.setOccupant(id, occupant);
    yield;
  }
  for (const { gang, arrival, held } of claimants) {
    const copy = ledger.put(gang, arrival);
    if (held) ledger.hold(copy, held);
    yield;
  }
  for (const { gang, arrival } of [...waiting, asked]) ledger.put(gang, arrival);
  for (const reservation of reservations) {
    const { job } = reservation;
    const pool = ledger.fleet.pools.get(reservation.pool.name);
    const copy = ledger.jobs.get(job.gang.id) ?? ledger.put(job.gang, job.arrival);
    if (pool) ledger.reservations.set(pool, reservation.copyTo(ledger.fleet, copy, pool));
  }
  return { ledger, complete };
}

/** The heads of the queues, without the jobs behind the one asked about. */
function aheadOf({ queues }: Ledger, asked: Asked): { waiting: Job[]; complete: boolean } {
  const lines = [...queues].map(([name, queue]) =>
    name === asked.gang.queue ? queue.waiting.slice(0, queue.indexOf(asked)) : queue.waiting,
  );
  const share = Math.ceil(COPIED_WAITING_JOBS / lines.filter((line) => line.length > 0).length);
  return {
    waiting: lines.flatMap((line) => line.slice(0, share)),
    complete: lines.every((line) => line.length <= share),
  };
}
