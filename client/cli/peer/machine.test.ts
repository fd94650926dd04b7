import { test } from "uvu";
import * as assert from "uvu/assert";
import { mountPoints, parseGpus } from "./machine.ts";

test("each local disk is listed once", () => {
  const mounts = [
    "overlay / overlay",
    "/dev/sda1 /my\\040data ext4",
    "/dev/sda1 /bind ext4",
    "/dev/loop0 /snap x",
    "host:/ /nfs nfs",
  ];
  assert.equal(mountPoints(mounts.join("\n")), ["/", "/my data"]);
});

test("GPUs are read from nvidia-smi, also where it knows no memory", () => {
  assert.equal(parseGpus("NVIDIA H100, 81559\r\nNVIDIA GB10, [N/A]\n"), [
    { model: "NVIDIA H100", memory_mib: 81559 },
    { model: "NVIDIA GB10", memory_mib: undefined },
  ]);
});

test.run();
