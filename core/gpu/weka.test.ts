import { test } from "uvu";
import * as assert from "uvu/assert";
import { clientProblem, filesystemsOf, parseMounts } from "./weka.ts";

const MOUNTINFO = String.raw`20 1 8:1 / /host ro,relatime - ext4 /dev/sda1 rw
31 20 0:90 / /host/mnt/team\040data rw,relatime shared:12 master:3 - wekafs 10.1.0.2,10.1.0.3/datasets rw,writecache,container_name=client
32 20 0:91 / /host/mnt/models ro - wekafs models rw,readcache
33 20 0:90 /llm /host/srv/llm rw - wekafs datasets rw
34 20 0:92 / /host/run/weka-fs-mounts/csi-ab12 rw - wekafs csi rw
35 20 0:90 / /host/data/kubelet/pods/1f/volume-subpaths/v/c/0 rw - wekafs datasets rw
36 20 0:93 / /host/mnt/hidden rw - wekafs hidden rw
37 36 0:94 / /host/mnt/hidden rw - tmpfs tmpfs rw
38 1 0:95 / /hostile rw - wekafs elsewhere rw
`;

test("only the host's own mounts of whole filesystems count", () => {
  assert.equal(parseMounts(MOUNTINFO, "/host", "wekafs"), [
    { id: "31", name: "datasets", path: "/mnt/team data", readOnly: false, container: "client" },
    { id: "32", name: "models", path: "/mnt/models", readOnly: true, container: undefined },
  ]);
  assert.is(parseMounts(MOUNTINFO, "/", "wekafs").at(-1).path, "/hostile");
});

test("a client serves when its driver accepts and all its frontends are connected", () => {
  const text = `GW driver_state: DRIVER_ACCEPTING
Active mounts: 2
Container=client FE 0: Connected frontend pid 41
Container=other FE 0: Frontend is not connected
`;
  assert.is(clientProblem(text, "client"), undefined);
  assert.is(clientProblem(text, undefined), "1 of 2 Weka frontends are not connected");
  assert.is(clientProblem(text, "gone"), "the Weka client has no frontend");
  assert.match(clientProblem(text.replace("ACCEPTING", "DRAINING"), "client"), "DRIVER_DRAINING");
});

test("of several mounts of a filesystem, the ready and writable one is published", () => {
  const mounts = [
    { name: "a", path: "/1", readOnly: false, state: "Hung", message: "no" },
    { name: "a", path: "/2", readOnly: true, state: "Ready" },
    { name: "a", path: "/long", readOnly: false, state: "Ready" },
  ];
  assert.equal(filesystemsOf(mounts), [mounts[2]]);
});

test.run();
