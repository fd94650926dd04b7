import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { demand, gang, gb200, queue } from "./fixtures.ts";
import { Scheduler } from "./scheduler.ts";

const [NODES, RACK_SIZE] = [12, 4];
const QUEUES = [
  queue("a", { quotas: [{ guaranteed: 16, max: 32 }], weight: 2 }),
  queue("b", { quotas: [{ guaranteed: 24 }], preemption: "Queue" }),
  queue("default", { quotas: [{ guaranteed: 0, max: 40 }] }),
];
const index = fc.nat(1000);
const arrival = fc.record({
  type: fc.constant("arrive"),
  size: fc.constantFrom([1, 1], [1, 2], [1, 4], [2, 4], [3, 2], [4, 4], [6, 4], [8, 4], [9, 4]),
  topology: fc.constantFrom(
    {},
    { required: "nvlink-domain" },
    { segmentSize: 2 },
    { preferred: "nvlink-domain" },
  ),
  queue: fc.constantFrom(...QUEUES.map(({ name }) => name)),
  namespace: fc.constantFrom("x", "y"),
  priority: fc.nat(2),
  duration: fc.integer({ min: 1, max: 30 }),
  limited: fc.boolean(),
});
const mishap = fc.record({
  type: fc.constantFrom("cancel", "crash", "lose", "repair", "intrude", "failover"),
  index,
});
// A pass is cut short after `slice` steps, so that the next event lands in the middle of it.
const events = fc.array(fc.tuple(fc.oneof(arrival, mishap), fc.nat(12)), { minLength: 60, maxLength: 60 });

const rackOf = (node) => Math.floor(Number(node.slice(6)) / RACK_SIZE);
const gpusOf = (gangs) => gangs.reduce((sum, each) => sum + each.workers * each.demand.gpus, 0);
const policyOf = (name) => QUEUES.find((each) => each.name === name);

/** The truth, kept apart from the scheduler's own accounts. */
class World {
  gangs = new Map();
  durations = new Map();
  intruders = new Map();
  down = new Set();
  now = 0;
  counts = { placed: 0, preempted: 0, ended: 0 };

  constructor() {
    this.failover();
  }

  failover() {
    this.scheduler = new Scheduler();
    this.pass = undefined;
    this.scheduler.setQueues(QUEUES);
    for (const each of this.gangs.values()) this.scheduler.setGang(each);
    for (const [node, pod] of this.intruders) this.scheduler.setOccupant(node, pod);
    for (let n = 0; n < NODES; n++)
      if (!this.down.has(`gb200-${n}`)) this.scheduler.setNode(gb200(n, {}, RACK_SIZE));
  }

  in = (...phases) => [...this.gangs.values()].filter(({ state }) => phases.includes(state.phase));
  usedBy = (name, ...phases) => gpusOf(this.in(...phases).filter((each) => each.queue === name));

  usedOn(node) {
    const ranks = this.in("placed", "stopping").flatMap(({ state, demand }) =>
      state.nodes.filter((each) => each === node).map(() => demand.gpus),
    );
    return ranks.reduce((sum, gpus) => sum + gpus, this.intruders.has(node) ? 1 : 0);
  }

  set(changed) {
    this.gangs.set(changed.id, changed);
    this.scheduler.setGang(changed);
  }

  remove(id) {
    this.gangs.delete(id);
    this.scheduler.removeGang(id);
  }

  stop(each) {
    if (each) this.set({ ...each, state: { ...each.state, phase: "stopping" } });
  }

  arrive({ size: [workers, gpus], topology, queue, namespace, priority, duration, limited }) {
    const id = `job-${this.now}`;
    const even = workers % (topology.segmentSize ?? 1) === 0;
    this.durations.set(id, duration);
    this.set(
      gang(id, workers, {
        demand: demand(gpus),
        topology: even ? topology : {},
        queue,
        namespace,
        priority,
        createdAt: this.now,
        maxRuntimeMs: limited ? duration + 2 : undefined,
      }),
    );
  }

  cancel({ index }) {
    this.remove([...this.gangs.keys()][index % this.gangs.size]);
  }

  crash({ index }) {
    this.stop(this.in("placed")[index % this.in("placed").length]);
  }

  lose({ index }) {
    const node = `gb200-${index % NODES}`;
    this.down.add(node);
    this.scheduler.removeNode(node);
    for (const each of this.in("placed")) if (each.state.nodes.includes(node)) this.stop(each);
  }

  repair() {
    for (const node of this.down) this.scheduler.setNode(gb200(Number(node.slice(6)), {}, RACK_SIZE));
    for (const node of this.intruders.keys()) this.scheduler.removeOccupant(node);
    this.down.clear();
    this.intruders.clear();
  }

  intrude({ index }) {
    const node = `gb200-${index % NODES}`;
    if (this.usedOn(node) === 4) return;
    this.intruders.set(node, { node, demand: demand(1) });
    this.scheduler.setOccupant(node, this.intruders.get(node));
  }

  tick(slice = Number.POSITIVE_INFINITY) {
    this.now++;
    for (const each of this.in("stopping").slice(0, 2)) {
      this.set({ ...each, previousNodes: each.state.nodes, state: { phase: "waiting" } });
    }
    for (const { id } of this.in("placed").filter(
      ({ id, state }) => state.startedAt + this.durations.get(id) <= this.now,
    )) {
      this.remove(id);
      this.counts.ended++;
    }
    for (let steps = 0; steps < slice && (this.pass || this.scheduler.needsPass); steps++) {
      this.pass ??= this.scheduler.pass(this.now);
      const { value, done } = this.pass.next();
      if (done) this.pass = undefined;
      else if (value) this[value.type](value);
    }
  }

  place({ gang: placed, nodes }) {
    const { id, workers, topology, queue } = placed;
    assert.is(this.gangs.get(id).state.phase, "waiting");
    this.gangs.set(id, placed);
    this.counts.placed++;
    assert.is(nodes.length, workers);
    for (const node of nodes)
      assert.ok(!this.down.has(node) && this.usedOn(node) <= 4, `${node} has no room`);
    assert.ok(
      this.usedBy(queue, "placed", "stopping") <= (policyOf(queue).quotas[0].max ?? Infinity),
      "over the maximum",
    );
    const together = topology.required ? workers : (topology.segmentSize ?? 1);
    for (const [rank, node] of nodes.entries())
      assert.is(rackOf(node), rackOf(nodes[rank - (rank % together)]));
  }

  preempt({ gang: preemptor, victims }) {
    for (const victim of victims.toSorted((a, b) => gpusOf([a]) - gpusOf([b]))) {
      const { quotas, preemption } = policyOf(victim.queue);
      assert.is(this.gangs.get(victim.id).state.phase, "placed");
      if (victim.queue === preemptor.queue) {
        assert.ok(
          victim.priority < preemptor.priority &&
            (preemption === "Queue" || victim.namespace === preemptor.namespace),
        );
      } else
        assert.ok(this.usedBy(victim.queue, "placed") > quotas[0].guaranteed, "the victim was not borrowing");
      this.gangs.set(victim.id, victim);
      this.counts.preempted++;
    }
    if (victims.every((victim) => victim.queue === preemptor.queue)) return;
    const { guaranteed } = policyOf(preemptor.queue).quotas[0];
    assert.ok(
      this.usedBy(preemptor.queue, "placed") + gpusOf([preemptor]) <= guaranteed,
      "reclaimed past the guarantee",
    );
  }

  wait({ gang: { id }, message }) {
    assert.is(this.gangs.get(id).state.phase, "waiting");
    assert.not.match(message, /undefined|NaN|Infinity/);
  }
}

function isFeasible(each) {
  const fitsRack = !each.topology.required || gpusOf([each]) <= 4 * RACK_SIZE;
  return fitsRack && gpusOf([each]) <= (policyOf(each.queue).quotas[0].max ?? Infinity);
}

test("under arrivals, failures and cancellations every decision is sound, and every feasible job ends", async () => {
  const totals = { placed: 0, preempted: 0, ended: 0 };
  const property = fc.property(events, (script) => {
    const world = new World();
    for (const [event, slice] of script) {
      world[event.type](event);
      world.tick(slice < 4 ? slice : undefined);
    }
    world.repair();
    while (world.now < 3000 && [...world.gangs.values()].some(isFeasible)) world.tick();
    assert.equal([...world.gangs.values()].filter(isFeasible), []);
    assert.equal(
      world.scheduler.nodeUsage().map(({ usedGpus }) => usedGpus),
      Array(NODES).fill(0),
    );
    for (const key in totals) totals[key] += world.counts[key];
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
  assert.ok(totals.preempted > 100 && totals.ended > 1000, JSON.stringify(totals));
});

test.run();
