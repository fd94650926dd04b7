import { countsOf } from "../../lib/collections.ts";
import { place } from "../placement/placement.ts";
import { VIEWS } from "../placement/room.ts";
import { freeOn, type Shape, slotsOn } from "../placement/shape.ts";
import { SlotCounts, type Trial } from "../placement/trial.ts";
import type { Host, ReservedRoom } from "../state/fleet.ts";
import { type ReservationCandidate, trialOf } from "./candidate.ts";

/** What must stay free on each node for the candidate to come true. */
export function roomToReserve(shape: Shape, candidate: ReservationCandidate): Map<Host, ReservedRoom> {
  const trial = trialOf(shape, candidate);
  const reservedRooms = new Map<Host, ReservedRoom>();
  for (const [host, workers] of countsOf(place(leastFreeRoom(trial).room(), candidate.scope) ?? [])) {
    const needs = new Map<string, number>();
    const needsSoon = new Map<string, number>();
    for (const [resource, need] of shape.needs) {
      const spare = freeOn(host, resource, trial.view) - workers * need;
      needs.set(resource, Math.max(0, freeOn(host, resource, VIEWS.now) - spare));
      needsSoon.set(resource, Math.max(0, freeOn(host, resource, VIEWS.soon) - spare));
    }
    reservedRooms.set(host, { needs, needsSoon, ports: shape.ports });
  }
  return reservedRooms;
}

/** Room for the gang that takes in as little as it can of what is free now, since others could be using that. */
function leastFreeRoom({ shape, hosts, slotCounts }: Trial): SlotCounts {
  const least = new SlotCounts(shape);
  for (const host of hosts) least.set(host, slotCounts.get(host) - slotsOn(host, shape, VIEWS.now));
  for (const host of [...hosts].sort((a, b) => least.get(b) - least.get(a))) {
    if (least.missing > 0) least.set(host, slotCounts.get(host));
  }
  return least;
}
