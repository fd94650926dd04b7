// `npm run bench -- [NAME...] [--flags]` runs bench/NAME.bench.ts, or all, each in its own process with the flags.
import { spawnSync } from "node:child_process";
import { globSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { basename } from "node:path";

const args = process.argv.slice(2);
const firstFlag = args.findIndex((arg) => arg.startsWith("-"));
const [chosen, flags] = firstFlag < 0 ? [args, []] : [args.slice(0, firstFlag), args.slice(firstFlag)];

const known = globSync("bench/*.bench.ts")
  .map((file) => basename(file, ".bench.ts"))
  .sort();
const unknown = chosen.filter((name) => !known.includes(name));
if (unknown.length > 0) {
  console.error(`No benchmark is called ${unknown.join(" or ")}. Choose from: ${known.join(", ")}.`);
  process.exit(2);
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);
for (const name of chosen.length > 0 ? chosen : known) {
  console.log(`\n# ${name}\n`);
  const { status } = spawnSync(process.execPath, ["--expose-gc", `bench/${name}.bench.ts`, ...flags], {
    stdio: "inherit",
  });
  if (status !== 0) process.exitCode = 1;
}
