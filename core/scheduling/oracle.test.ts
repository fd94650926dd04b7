import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { decide, demand, gang, gb200, queue } from "./fixtures.ts";
import { Scheduler } from "./scheduler.ts";

// The oracle tries every assignment of ranks to nodes, and shares no code with the scheduler.
const LEVELS = ["node", "nvlink-domain", "block", "zone"];
const rarely = fc.nat(7).map((n) => n === 0);

function domainOf(node, level) {
  const inward = LEVELS.slice(1, LEVELS.indexOf(level) + 1).reverse();
  return inward.map((each) => node.domains[each]).find(Boolean) ?? node.name;
}
const spread = (nodes, level) => new Set(nodes.map((node) => domainOf(node, level))).size;

function hasRoom(node, wanted, workers, pods) {
  const all = [
    ...pods.filter((pod) => pod.node === node.name).map((pod) => pod.demand),
    ...Array(workers).fill(wanted),
  ];
  const total = (amountOf) => all.reduce((sum, each) => sum + amountOf(each), 0);
  return (
    total((each) => each.gpus) <= node.gpus &&
    (!wanted.resources.cpu || total((each) => each.resources.cpu ?? 0) <= node.resources.cpu) &&
    all.length <= node.resources.pods &&
    (wanted.hostPorts.length === 0 || total((each) => each.hostPorts.length) <= 1)
  );
}

function isValid(ranks, { demand, topology, constraints }, pods) {
  const size = topology.segmentSize ?? 1;
  return (
    ranks.every(
      (node) =>
        node.ready &&
        !node.cordoned &&
        node.gpu.model === ranks[0].gpu.model &&
        (node.taints.length === 0 || constraints.tolerations.length > 0) &&
        constraints.wekaFilesystems.every((name) => node.wekaFilesystems.includes(name)) &&
        hasRoom(node, demand, ranks.filter((other) => other === node).length, pods),
    ) &&
    (!topology.required || spread(ranks, topology.required) === 1) &&
    ranks.every((node, rank) => spread([node, ranks[rank - (rank % size)]], "nvlink-domain") === 1)
  );
}

/** Nodes of one NVLink domain are listed together, so assignments in node order cover every case. */
function* assignments(nodes, workers) {
  if (workers === 0) yield [];
  else
    for (const [index, node] of nodes.entries()) {
      for (const rest of assignments(nodes.slice(index), workers - 1)) yield [node, ...rest];
    }
}
const solutions = (nodes, job, pods) =>
  assignments(nodes, job.workers).filter((ranks) => isValid(ranks, job, pods));

const port = (taken) => (taken ? [{ port: 80, protocol: "TCP" }] : []);
const demands = (leastGpus) =>
  fc
    .tuple(fc.integer({ min: leastGpus, max: 4 }), fc.nat(3), rarely)
    .map(([gpus, cpu, hasPort]) => ({ ...demand(gpus, { cpu }), hostPorts: port(hasPort) }));

const domainsOf = (rack, has) => ({
  "nvlink-domain": has.racks ? `rack-${rack}` : undefined,
  block: has.blocks ? `block-${rack >> 1}` : undefined,
  zone: has.zones ? `zone-${rack >> 2}` : undefined,
});

const fleets = fc
  .tuple(
    fc.array(
      fc.record({
        down: rarely,
        cordoned: rarely,
        tainted: rarely,
        noWeka: rarely,
        faulty: rarely,
        cramped: rarely,
      }),
      { minLength: 3, maxLength: 7 },
    ),
    fc.integer({ min: 1, max: 3 }),
    fc.record({ racks: rarely.map((no) => !no), blocks: fc.boolean(), zones: fc.boolean(), mixed: rarely }),
  )
  .map(([flaws, rackSize, has]) =>
    flaws.map((flaw, index) => {
      const rack = Math.floor(index / rackSize);
      return gb200(index, {
        ready: !flaw.down,
        cordoned: flaw.cordoned,
        taints: flaw.tainted ? [{ key: "special", effect: "NoSchedule" }] : [],
        wekaFilesystems: flaw.noWeka ? [] : ["datasets"],
        gpus: flaw.faulty ? 3 : 4,
        resources: { cpu: 8, pods: flaw.cramped ? 1 : 110 },
        gpu: { model: has.mixed && rack % 2 ? "GB300" : "GB200", coherentMemory: true },
        domains: domainsOf(rack, has),
      });
    }),
  );

const level = fc.constantFrom(undefined, undefined, ...LEVELS);
const gangs = fc
  .tuple(
    fc.constantFrom([1, 1], [2, 1], [3, 1], [4, 1], [2, 2], [4, 2], [3, 3]),
    demands(1),
    level,
    level,
    fc.boolean(),
    rarely,
  )
  .map(([[workers, segmentSize], demand, required, preferred, tolerant, weka]) =>
    gang("job", workers, {
      demand,
      priority: 1,
      topology: { required, preferred, segmentSize },
      constraints: {
        tolerations: tolerant ? [{ operator: "Exists" }] : [],
        wekaFilesystems: weka ? ["datasets"] : [],
      },
    }),
  );
const occupants = fc.array(fc.record({ node: fc.nat(6).map((n) => `gb200-${n}`), demand: demands(0) }), {
  maxLength: 4,
});

function schedulerOf(nodes, pods) {
  const scheduler = new Scheduler();
  scheduler.setQueues([queue("default", { wekaFilesystems: ["datasets"] })]);
  for (const [index, pod] of pods.entries()) scheduler.setOccupant(`pod-${index}`, pod);
  for (const node of nodes) scheduler.setNode(node);
  return scheduler;
}

function checkPlacement(scheduler, nodes, job, pods) {
  scheduler.setGang(job);
  const [decision] = decide(scheduler);
  const valid = [...solutions(nodes, job, pods)];
  assert.is(decision.type, valid.length > 0 ? "place" : "wait");
  if (decision.type !== "place") return undefined;
  const ranks = decision.nodes.map((name) => nodes.find((node) => node.name === name));
  assert.is(ranks.length, job.workers);
  assert.ok(isValid(ranks, job, pods));
  const { preferred, segmentSize } = job.topology;
  if (preferred && !job.previousNodes && (preferred !== "node" || segmentSize === 1)) {
    assert.is(spread(ranks, preferred), Math.min(...valid.map((each) => spread(each, preferred))));
  }
  return ranks;
}

test("a gang is placed whenever it can be, validly, over the fewest preferred domains, neighbours together", async () => {
  let placed = 0;
  const property = fc.property(fleets, gangs, occupants, (nodes, job, pods) => {
    const ranks = checkPlacement(schedulerOf(nodes, pods), nodes, job, pods);
    if (!ranks) return;
    placed++;
    assert.equal(
      ranks,
      nodes.flatMap((node) => ranks.filter((each) => each === node)),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 600 });
  assert.ok(placed > 200 && placed < 500, `${placed} of the cases fit`);
});

test("caches and earlier nodes never change whether a gang fits", async () => {
  const previous = fc.array(
    fc.nat(7).map((n) => `gb200-${n}`),
    { minLength: 4, maxLength: 4 },
  );
  const property = fc.property(
    fc.tuple(fleets, fleets),
    gangs,
    occupants,
    previous,
    ([before, nodes], job, pods, earlier) => {
      const scheduler = schedulerOf(before, []);
      checkPlacement(scheduler, before, job, []);
      for (const node of before.slice(nodes.length)) scheduler.removeNode(node.name);
      for (const node of nodes) scheduler.setNode(node);
      for (const [index, pod] of pods.entries()) scheduler.setOccupant(`pod-${index}`, pod);
      scheduler.removeGang(job.id);
      checkPlacement(scheduler, nodes, { ...job, previousNodes: earlier.slice(0, job.workers) }, pods);
    },
  );
  await fc.assert(property, { seed: 2, numRuns: 400 });
});

test("preemption takes the fewest GPUs that make the gang fit, and none if no choice does", async () => {
  const small = fc.tuple(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 4 }), rarely);
  const podsOf = (running) =>
    running.flatMap(({ state, demand }) => state.nodes.map((node) => ({ node, demand })));
  const gpusOf = (some) => some.reduce((sum, each) => sum + each.workers * each.demand.gpus, 0);
  let preemptions = 0;
  const property = fc.property(
    fleets,
    gangs,
    fc.array(small, { minLength: 5, maxLength: 6 }),
    (fleet, job, sizes) => {
      const nodes = fleet.slice(0, 5);
      const scheduler = schedulerOf(nodes, []);
      const running = sizes.flatMap(([workers, gpus, important], index) => {
        scheduler.setGang(gang(`low-${index}`, workers, { demand: demand(gpus) }));
        const [decision] = decide(scheduler);
        if (decision.type !== "place") return scheduler.removeGang(`low-${index}`) ?? [];
        scheduler.setGang({ ...decision.gang, priority: important ? 1 : 0 });
        return [scheduler.gang(`low-${index}`)];
      });
      const fitsWithout = (victims) =>
        !solutions(nodes, job, podsOf(running.filter((each) => !victims.includes(each)))).next().done;
      const subsets = running
        .filter(({ priority }) => priority === 0)
        .reduce((sets, each) => sets.flatMap((set) => [set, [...set, each]]), [[]]);
      const cheapest = fitsWithout(subsets.at(-1))
        ? subsets.sort((a, b) => gpusOf(a) - gpusOf(b)).find(fitsWithout)
        : undefined;
      scheduler.setGang(job);
      const [decision] = decide(scheduler);
      if (!cheapest?.length) return assert.is(decision.type, cheapest ? "place" : "wait");
      preemptions++;
      assert.is(gpusOf(decision.victims), gpusOf(cheapest));
      for (const victim of decision.victims) scheduler.removeGang(victim.id);
      assert.is(decide(scheduler)[0].type, "place");
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 400 });
  assert.ok(preemptions > 80, `${preemptions} of the cases preempt`);
});

test.run();
