import { test } from "uvu";
import * as assert from "uvu/assert";
import { interpretFabric } from "./fabric.ts";
import { afterEvent, afterSurvey, gpusOf, healthSchema, NO_GPUS } from "./health.ts";
import { PROFILES } from "./profiles.ts";
import { simulatedInventory } from "./simulated.ts";
import { xidAction } from "./xid.ts";

const { gpus } = simulatedInventory(PROFILES.gb200, { name: "n", domain: "rack-0" });
const [early, late] = [new Date("2026-01-01T00:00:00Z"), new Date("2026-01-02T00:00:00Z")];
const healthy = (gpu) => ({ gpu, peers: [], switched: true, recoveryAction: 0, energyJoules: 100 });

/** Surveys the tray, with these changes to its first GPU. */
function survey(health, changes = {}, now = early) {
  const readings = gpus.map(healthy);
  readings[0] = { ...readings[0], ...changes, gpu: { ...gpus[0], ...changes.gpu } };
  return afterSurvey(health, { readings, unreadable: [] }, now);
}
const raise = (health, xid) => afterEvent(health, { type: "xid", uuid: gpus[0].uuid, xid }, early);
const fault = (health) => gpusOf(health)[0].fault;
const start = survey(NO_GPUS);

test("XIDs follow the catalogue's actions, and an unknown one is a fault", () => {
  const expected = {
    None: [43, 45, 63, 92, 121, 137, 154, 157],
    RestartApplication: [13, 31, 68, 94],
    AskDriver: [144, 150],
    ResetGpu: [48, 64, 74, 95, 109, 119, 120, 140, 143, 156, 999],
    RebootNode: [79],
  };
  for (const [action, xids] of Object.entries(expected)) {
    for (const xid of xids) assert.is(xidAction(xid), action, `XID ${xid}`);
  }
});

test("the first fatal XID stays, through later ones, surveys and a round trip as JSON", () => {
  const health = survey(raise(raise(raise(start, 31), 79), 119), { energyJoules: 200 }, late);
  assert.equal(fault(healthSchema.parse(JSON.parse(JSON.stringify(health)))), {
    reason: "Xid",
    xid: 79,
    message: "XID 79: the GPU has fallen off the bus; reboot the node",
    since: early.toISOString(),
  });
  assert.is(gpusOf(health).filter((gpu) => gpu.fault).length, 1);
});

test("an NVLink 5 XID is left to the driver's verdict, where the driver gives one", () => {
  assert.is(raise(start, 145), start);
  assert.is(fault(raise(survey(NO_GPUS, { recoveryAction: undefined }), 145)).xid, 145);
});

test("only proof of a reset clears an XID", () => {
  const faulty = raise(start, 109);
  assert.is(fault(survey(faulty, { energyJoules: 3 })), undefined);
  assert.is(fault(survey(survey(faulty, { recoveryAction: 1 }))), undefined);
  assert.is(fault(survey(survey(faulty, { recoveryAction: 3 }))).xid, 109);
  assert.is(fault(survey(faulty, { energyJoules: undefined })).xid, 109);
  const unanswered = survey(survey(faulty, { recoveryAction: 1 }), { recoveryAction: undefined });
  assert.is(fault(unanswered).xid, 109);
});

test("a GPU that comes back from a hang has not been reset, but one that comes back to the bus has", () => {
  const away = (reason) => {
    const unreadable = [{ index: 0, reason, message: "" }];
    return afterSurvey(raise(start, 119), { readings: gpus.slice(1).map(healthy), unreadable }, early);
  };
  assert.is(fault(survey(away("GpuUnresponsive"))).xid, 119);
  assert.is(fault(survey(away("GpuLost"))), undefined);
});

test("when a GPU vanishes and the indices shift, the fault stays with its UUID", () => {
  const readings = gpus.slice(1).map((gpu, index) => healthy({ ...gpu, index }));
  const faulty = gpusOf(afterSurvey(start, { readings, unreadable: [] }, early)).filter((gpu) => gpu.fault);
  assert.equal(
    faulty.map((gpu) => [gpu.uuid, gpu.fault.reason]),
    [[gpus[0].uuid, "GpuLost"]],
  );
});

test("a link that is down is a fault from when it was first seen until it is up", () => {
  const down = { gpu: { nvlinks: { active: 17, total: 18 } } };
  const health = survey(survey(NO_GPUS, down), down, late);
  assert.equal(fault(health), {
    reason: "NvLinkDown",
    message: "only 17 of 18 NVLinks are up",
    since: early.toISOString(),
  });
  assert.is(fault(survey(health)), undefined);
});

test("a card whose links were never plugged in is healthy", () => {
  const unbridged = { switched: false, gpu: { fabric: undefined, nvlinks: { active: 0, total: 12 } } };
  assert.is(fault(survey(NO_GPUS, unbridged)), undefined);
});

test("the fabric's fields are read as NVIDIA defines them", () => {
  const info = { clusterUuid: "0".repeat(32), status: 0, cliqueId: 0, state: 3, healthMask: 0xaa };
  assert.equal(interpretFabric(info), { fabric: { state: "Registered" }, problem: undefined });
  assert.is(interpretFabric({ ...info, healthMask: 0x1a5, healthSummary: 3 }).problem, undefined);
  assert.is(interpretFabric({ ...info, healthMask: 0x9a }).problem, "a route is unhealthy");
  assert.is(interpretFabric({ ...info, healthMask: 0x4aa }).problem, "it is misconfigured (code 4)");
  assert.equal(interpretFabric({ ...info, clusterUuid: "1".repeat(32), status: 999 }).fabric, {
    state: "Failed",
  });
  assert.equal(interpretFabric({ ...info, state: 0 }), {});
});

test.run();
