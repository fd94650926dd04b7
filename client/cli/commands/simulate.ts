import { createReadStream } from "node:fs";
import { writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Manifest } from "../../../backends/kube/client.ts";
import { devicesIn } from "../../../core/gpu/dra.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { DEFAULT_FLEET_SETTINGS, toFleetNode } from "../../../core/scheduling/input/translate.ts";
import type { FleetNode } from "../../../core/scheduling/types.ts";
import { pageOf } from "../../../core/simulation/page.ts";
import { readQueues } from "../../../core/simulation/queues.ts";
import { type Simulation, simulate } from "../../../core/simulation/simulate.ts";
import { describeSkipped, headlineOf, tablesOf } from "../../../core/simulation/tables.ts";
import { type DecimalMark, readTrace } from "../../../core/simulation/trace.ts";
import type { WorkloadOptions } from "../../../core/simulation/workload.ts";
import { resourceSlices } from "../../../crds/kubernetes/dra.ts";
import { nodes } from "../../../crds/kubernetes/node.ts";
import type { Resource } from "../../../crds/kubernetes/resource.ts";
import { fleetNodes } from "../../../sandbox/fleet/nodes.ts";
import { parseFleet } from "../../../sandbox/fleet/spec.ts";
import { type OutputOptions, outputOption, plain, print, table } from "../output.ts";

interface Options extends OutputOptions, WorkloadOptions {
  fleet: string;
  trace: string;
  queues?: string;
  decimal?: DecimalMark;
  html?: string;
}

const MAX_FILE_MIB = 32;

export function register(program: Command): void {
  program
    .command("simulate")
    .description("replay a trace through the scheduler, with no cluster, beside a first-fit FIFO baseline")
    .requiredOption("--fleet <fleet>", "nodes by model, such as gb200:144 or gb200:36,h100:8")
    .requiredOption(
      "--trace <file>",
      "CSV: submit_seconds,duration_seconds,gpus[,queue,priority]; - for standard input",
    )
    .option(
      "--queues <file>",
      "GpuQueue manifests for the trace's queues (default: equal weights, no quotas)",
    )
    .addOption(
      new Option("--topology <rule>", "whether a job that fits one NVLink domain must have one")
        .choices(["required", "preferred"])
        .default("required"),
    )
    .option("--limit-factor <number>", "give each job a maxRuntime of this many times its duration", factorOf)
    .addOption(
      new Option("--decimal <mark>", "the trace's decimal mark, if it is not evident").choices([".", ","]),
    )
    .addOption(new Option("--html [file]", "also draw the report as a page").preset("simulation.html"))
    .addOption(outputOption())
    .action(run);
}

async function run(options: Options): Promise<void> {
  const fleet = simulatedFleet(options.fleet);
  const trace = await load(options.trace, (bytes) => readTrace(bytes, options.decimal));
  const queues = options.queues ? await load(options.queues, readQueues) : [];
  const { topology, limitFactor } = options;
  const simulation = simulate(trace, { nodes: fleet, queues, topology, limitFactor });
  print(simulation, options, () => describe(simulation));
  if (!options.html) return;
  await writeFile(options.html, pageOf(simulation, `${basename(options.trace)} on ${options.fleet}`));
  console.error(`Wrote ${options.html}`);
}

/** The nodes that the sandbox would make, as the operator would read them. */
export function simulatedFleet(text: string): FleetNode[] {
  const stored = <T>({ schema }: Resource<T>, manifest: Manifest): T =>
    schema.parse({
      ...manifest,
      metadata: { ...manifest.metadata, uid: "", resourceVersion: "", creationTimestamp: "" },
    });
  return fleetNodes(parseFleet(text)).map(({ slice, ...manifest }) => {
    const devices = slice && devicesIn([stored(resourceSlices, slice)]);
    return toFleetNode(stored(nodes, manifest), DEFAULT_FLEET_SETTINGS, devices);
  });
}

function factorOf(text: string): number {
  const factor = Number(text);
  if (factor >= 1 && factor <= 1000) return factor;
  throw new InvalidArgumentError("It must be a number from 1 to 1000.");
}

async function load<T>(file: string, parse: (bytes: Uint8Array) => T): Promise<T> {
  try {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of file === "-" ? process.stdin : createReadStream(file)) {
      size += chunk.length;
      if (size > MAX_FILE_MIB * 2 ** 20)
        throw new Error(`it is larger than the limit of ${MAX_FILE_MIB} MiB`);
      chunks.push(chunk);
    }
    return parse(Buffer.concat(chunks));
  } catch (error) {
    throw new Error(`${file}: ${messageOf(error)}`);
  }
}

function describe(simulation: Simulation): string {
  const tables = tablesOf(simulation).map(({ headings, rows }) =>
    table(
      headings.map((each) => each.toUpperCase()),
      rows,
    ),
  );
  return [[headlineOf(simulation), ...describeSkipped(simulation)].map(plain).join("\n"), ...tables].join(
    "\n\n",
  );
}
