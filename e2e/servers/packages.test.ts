// The real apt, on a repository of the test's own.
import { createHash } from "node:crypto";
import { existsSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { run } from "../../sandbox/process/run.ts";
import { programsNamed } from "../../sandbox/tools/find.ts";
import { findPackage } from "../../sandbox/tools/system.ts";
import { Unavailable } from "../../sandbox/tools/unavailable.ts";
import { scratchDir } from "../support/scratch.ts";

if (programsNamed("apt-get").length === 0) throw new Unavailable("Unpacking packages needs Debian's apt");

const dir = scratchDir();
const GREETER = { programs: ["tutti-greet"], check: [] };

function write(path, content) {
  mkdirSync(dirname(join(dir, path)), { recursive: true });
  writeFileSync(join(dir, path), content, { mode: 0o755 });
}

/** Returns its entry in the repository's index. */
async function publish(name, program, script, fields = "") {
  const control = `Package: ${name}\nVersion: 1\nArchitecture: all\nMaintainer: Tutti\nDescription: A test\n${fields}`;
  write(`${name}/DEBIAN/control`, control);
  write(`${name}/DEBIAN/postinst`, `#!/bin/sh\ntouch ${dir}/machine/installed\n`);
  write(`${name}/usr/bin/${program}`, `#!/bin/sh\n${script}\n`);
  await run("dpkg-deb", ["--build", name, `repository/${name}.deb`], { cwd: dir });
  const file = readFileSync(join(dir, `repository/${name}.deb`));
  const sha256 = createHash("sha256").update(file).digest("hex");
  return `${control}Filename: ./${name}.deb\nSize: ${file.length}\nSHA256: ${sha256}\n`;
}

write("repository/Packages", "");
const entries = await Promise.all([
  publish("greeter", "tutti-greet", 'echo "$(tutti-word), $1"', "Depends: words\n"),
  publish("words", "tutti-word", "echo hello"),
  publish("broken", "tutti-broken", "exit 3"),
]);
write("repository/Packages", entries.join("\n"));
write("machine/etc/apt/sources.list", `deb [trusted=yes] copy:${dir}/repository ./\n`);
write("machine/status", "");
write(
  "apt.conf",
  `Dir "${dir}/machine"; Dir::State::status "${dir}/machine/status";
APT::Update::Post-Invoke-Success { "touch ${dir}/machine/refreshed"; };\n`,
);
Object.assign(process.env, { APT_CONFIG: join(dir, "apt.conf"), TUTTI_CACHE: join(dir, "cache") });
const machine = () => globSync("machine/**", { cwd: dir }).sort();
const untouched = machine();

test("a missing program is unpacked with what it depends on, and the machine stays as it was", async () => {
  const folder = await findPackage("greeter", GREETER);
  assert.ok(folder.startsWith(join(dir, "cache")), folder);
  assert.is(await run(join(folder, "tutti-greet"), ["you two"]), "hello, you two\n");
  assert.equal(machine(), untouched);
});

test("what cannot be fetched, or does not run, is named with the line that installs it, and is not kept", async () => {
  for (const [name, cause] of [
    ["absent", "Unable to locate package absent"],
    ["broken", "exited with 3"],
  ]) {
    const error = await findPackage(name, { programs: [`tutti-${name}`], check: [] }).catch((why) => why);
    assert.instance(error, Unavailable);
    assert.match(error.message, cause);
    assert.match(error.message, `apt-get install ${name}`);
  }
  assert.is(globSync("cache/debian/*/{*,.*}", { cwd: dir }).length, 1);
});

test("the cache serves without the repository, and the machine's own program comes first if it works", async () => {
  rmSync(join(dir, "repository"), { recursive: true });
  process.env.PATH = `${dir}/bin:${process.env.PATH}`;
  write("bin/tutti-greet", "#!/bin/sh\nexit 1\n");
  assert.ok(existsSync(join(await findPackage("greeter", GREETER), "../root/usr/bin/tutti-greet")));
  write("bin/tutti-greet", "#!/bin/sh\n");
  assert.is(await findPackage("greeter", GREETER), join(dir, "bin"));
});

test.run();
