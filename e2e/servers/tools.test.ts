import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { globSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { run, tryRun } from "../../sandbox/process/run.ts";
import { TOOLS } from "../../sandbox/tools/catalog.ts";
import { programsNamed } from "../../sandbox/tools/find.ts";
import { Unavailable } from "../../sandbox/tools/unavailable.ts";
import { scratchDir } from "../support/scratch.ts";

const served = new Map();
const mirror = createServer((request, response) => {
  const body = served.get(request.url);
  response.writeHead(body ? 200 : 404).end(body);
});
await once(mirror.listen(0, "127.0.0.1"), "listening");

const arch = process.arch === "x64" ? "amd64" : process.arch;
const versionOf = (name) => TOOLS[name].project.version;
const sha256 = (data) => createHash("sha256").update(data).digest("hex");
const kubectlPath = `/dl.k8s.io/release/v${versionOf("kubectl")}/bin/linux/${arch}/kubectl`;

function linuxTest(name, body) {
  test(name, () => {
    if (process.platform !== "linux") throw new Unavailable("Releases are downloaded only on Linux");
    return body();
  });
}

function writeProgram(path, prints) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `#!/bin/sh\necho '${prints}'\n`, { mode: 0o755 });
  return path;
}

/** A machine with no Go, no servers and an empty cache. */
function bareMachine() {
  const home = scratchDir();
  const bin = join(home, "bin");
  mkdirSync(bin);
  for (const name of ["tar", "gzip", "rm"]) symlinkSync(programsNamed(name)[0], join(bin, name));
  const env = {
    PATH: bin,
    KUBEBUILDER_ASSETS: join(home, "assets"),
    TUTTI_CACHE: join(home, "cache"),
    TUTTI_MIRROR: `http://127.0.0.1:${mirror.address().port}`,
    no_proxy: "*",
  };
  const which = (name) => tryRun(process.execPath, ["bin/tutti.js", "sandbox", "which", name], { env });
  return { home, which, cached: () => globSync("cache/servers/*/*/{*,.*}", { cwd: home }) };
}

test("takes a tool from KUBEBUILDER_ASSETS or PATH, only when its version is supported", async () => {
  const { home, which } = bareMachine();
  const onPath = writeProgram(join(home, "bin/etcd"), `etcd Version: ${versionOf("etcd")}`);
  writeProgram(join(home, "assets/etcd"), "etcd Version: 3.4.1");
  assert.is((await which("etcd")).stdout, `${onPath}\n`);
  const asset = writeProgram(join(home, "assets/etcd"), `etcd Version: ${versionOf("etcd")}`);
  assert.is((await which("etcd")).stdout, `${asset}\n`);
});

linuxTest("without Go, downloads a release once, even when two ask at the same time", async () => {
  const { home, which, cached } = bareMachine();
  const stem = `etcd-v${versionOf("etcd")}-linux-${arch}`;
  writeProgram(join(home, stem, "etcd"), "from the mirror");
  const archive = execFileSync("tar", ["-cz", "-C", home, stem]);
  const folder = `/github.com/etcd-io/etcd/releases/download/v${versionOf("etcd")}`;
  served.set(`${folder}/${stem}.tar.gz`, archive);
  served.set(
    `${folder}/SHA256SUMS`,
    `${sha256("other")}  etcd-darwin.zip\r\n${sha256(archive)}  ${stem}.tar.gz\r\n`,
  );

  const [first, second] = await Promise.all([which("etcd"), which("etcd")]);
  assert.is(first.stdout, second.stdout);
  assert.is(await run(first.stdout.trim(), []), "from the mirror\n");
  assert.is(cached().length, 1);
  served.clear();
  assert.equal(await which("etcd"), { code: 0, stdout: first.stdout, stderr: "" });
});

linuxTest("keeps nothing of a download that does not match its checksum", async () => {
  const { which, cached } = bareMachine();
  served.set(kubectlPath, "damaged");
  served.set(`${kubectlPath}.sha256`, sha256("whole"));
  const { code, stderr } = await which("kubectl");
  assert.is(code, 1);
  assert.match(stderr, `has the checksum ${sha256("damaged")}, but ${sha256("whole")} is published`);
  assert.equal(cached(), []);

  served.set(kubectlPath, "whole");
  assert.is(readFileSync((await which("kubectl")).stdout.trim(), "utf8"), "whole");
});

test("says what to install when it can neither build nor download", async () => {
  const { code, stderr } = await bareMachine().which("helm");
  assert.is(code, 1);
  assert.match(stderr, /The sandbox needs helm\. Install Go .* on PATH/);
});

test.run();
