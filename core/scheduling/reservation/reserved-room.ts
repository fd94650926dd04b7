import { countsOf } from "../../lib/collections.ts";
import { place } from "../placement/placement.ts";
import { OUTLOOKS } from "../placement/room.ts";
import { freeOn, type Shape, slotsOn } from "../placement/shape.ts";
import { Tally, type Trial } from "../placement/trial.ts";
import type { Fence, Host } from "../state/fleet.ts";
import { type Prospect, trialOf } from "./candidate.ts";

/** What must stay free on each node for the prospect to come true. */
export function fencesFor(shape: Shape, prospect: Prospect): Map<Host, Fence> {
  const trial = trialOf(shape, prospect);
  const fences = new Map<Host, Fence>();
  for (const [host, workers] of countsOf(place(leastFreeRoom(trial).room(), prospect.scope) ?? [])) {
    const needs = new Map<string, number>();
    const needsSoon = new Map<string, number>();
    for (const [resource, need] of shape.needs) {
      const spare = freeOn(host, resource, trial.outlook) - workers * need;
      needs.set(resource, Math.max(0, freeOn(host, resource, OUTLOOKS.now) - spare));
      needsSoon.set(resource, Math.max(0, freeOn(host, resource, OUTLOOKS.soon) - spare));
    }
    fences.set(host, { needs, needsSoon, ports: shape.ports });
  }
  return fences;
}

/** Room for the gang that takes in as little as it can of what is free now, since others could be using that. */
function leastFreeRoom({ shape, hosts, tally }: Trial): Tally {
  const least = new Tally(shape);
  for (const host of hosts) least.set(host, tally.get(host) - slotsOn(host, shape, OUTLOOKS.now));
  for (const host of [...hosts].sort((a, b) => least.get(b) - least.get(a))) {
    if (least.missing > 0) least.set(host, tally.get(host));
  }
  return least;
}
