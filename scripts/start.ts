// `npm start`.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { z } from "zod";
import { findCluster } from "../backends/kube/credentials.ts";
import { startRelay } from "../client/cli/console/relay.ts";
import { table } from "../client/cli/output.ts";
import { connect } from "../client/sdk/index.ts";
import { messageOf } from "../core/lib/errors.ts";
import { example, judge, type Verdict } from "../sandbox/examples.ts";
import { DEFAULT_FLEET } from "../sandbox/fleet/spec.ts";
import { Kubectl } from "../sandbox/kubectl.ts";
import { DEFAULT_DIR } from "../sandbox/supervisor/folder.ts";
import { forever, prepareSandbox, superviseSandbox, welcome } from "../sandbox/supervisor/supervisor.ts";
import { PACKAGE_ROOT } from "../sandbox/tutti/manifests.ts";
import { until } from "../sandbox/wait.ts";

const SETTLE_MS = 90_000;
const examples = z.union([
  z.object({ items: z.array(example) }),
  example.transform((one) => ({ items: [one] })),
]);

/** Applies every manifest under `path`, prints what became of each object, and says whether all went as expected. */
async function runExamples(kubectl: Kubectl, path: string): Promise<boolean> {
  const files = ["--recursive", `--filename=${path}`];
  const apply = (): Promise<string> => kubectl.run(["apply", ...files]);
  // An object may be refused only because it came before its namespace.
  await apply().catch(apply);
  let verdicts: Verdict[] = [];
  const settled = async (): Promise<boolean> => {
    const { items } = examples.parse(JSON.parse(await kubectl.run(["get", ...files, "--output=json"])));
    verdicts = items.map(judge);
    return verdicts.every(({ outcome }) => outcome !== "waiting");
  };
  await until("the examples", settled, { timeoutMs: SETTLE_MS }).catch((error) =>
    console.error(messageOf(error)),
  );
  const rows = verdicts.map(({ name, state, expected, outcome, detail }) => [
    name,
    outcome === "reached" ? state : `${state}, but should be ${expected}`,
    detail,
  ]);
  console.log(`\n${table(["EXAMPLE", "STATE", "DETAIL"], rows)}\n`);
  return verdicts.length > 0 && verdicts.every(({ outcome }) => outcome === "reached");
}

async function start(): Promise<boolean> {
  const { values } = parseArgs({
    options: {
      once: { type: "boolean" },
      dir: { type: "string" },
      fleet: { type: "string", default: DEFAULT_FLEET },
      examples: { type: "string", default: join(PACKAGE_ROOT, "examples") },
    },
  });
  // So that --once works beside a sandbox that is up.
  const temporary = values.once && !values.dir ? mkdtempSync(join(tmpdir(), "tutti-")) : undefined;
  const options = { dir: resolve(temporary ?? values.dir ?? DEFAULT_DIR), fleet: values.fleet };
  await prepareSandbox(options);
  console.log("Starting Kubernetes, Tutti and a simulated GPU fleet...");
  let asExpected = false;
  await superviseSandbox(options, async ({ controlPlane }) => {
    console.log("Applying the examples. Their pods are simulated: no container runs.");
    asExpected = await runExamples(new Kubectl(controlPlane.kubeconfig), values.examples).catch((error) => {
      console.error(messageOf(error));
      return false;
    });
    console.log(
      asExpected
        ? "Every example is in its expected state."
        : `Not every example is in its expected state. The logs are in ${options.dir}.`,
    );
    if (values.once) return;
    console.log(`\n${welcome(options)}\n\nThe console (each link works once):`);
    const cluster = await findCluster({ kubeconfig: controlPlane.kubeconfig });
    // Empty, so that the variables of another sandbox in this shell do not count.
    const { transport } = await connect({ cluster, gateway: "", token: "" });
    await startRelay(transport, { onLink: (link) => console.log(`  ${link}`) });
    console.log("\nStop it with Ctrl-C.");
    await forever();
  });
  if (temporary && asExpected) rmSync(temporary, { recursive: true });
  return asExpected || !values.once;
}

try {
  process.exit((await start()) ? 0 : 1);
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exit(1);
}
