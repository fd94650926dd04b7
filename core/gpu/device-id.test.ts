import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuOfDevice } from "./device-id.ts";

test("each plugin's ids lead to their GPU, by UUID or by minor number", () => {
  const gpus = [{ uuid: "GPU-aa", minor: 10 }, { uuid: "GPU-bb", minor: 1 }, { uuid: "GPU-cc" }];
  for (const id of ["GPU-bb", "GPU-bb::3", "nvidia1", "nvidia1/vgpu0", "nvidia1/gi2", "gpu-1"]) {
    assert.is(gpuOfDevice(id, gpus), gpus[1], id);
  }
  for (const id of ["nvidia0", "1", "GPU-dd", "nvidiactl", ""])
    assert.is(gpuOfDevice(id, gpus), undefined, id);
});

test.run();
