// The verbs that write and edit manifests. Git stays the source, so they work on files.
import { type Command, Option } from "commander";
import { recordId } from "../../../core/decision/id.ts";
import { parsePrivateKey, signRecord } from "../../../core/decision/signature.ts";
import { objectName } from "../../../crds/fields.ts";
import {
  DECLARED_STATES,
  type DecisionDraft,
  decisionRecords,
  OUTCOMES,
  RECORD_TYPES,
} from "../../../crds/schemas/decision.ts";
import { type GlobalOptions, withKube } from "../kube.ts";
import { ManifestFile, manifestOf, type RecordInFile, toYaml } from "./manifests.ts";
import { readAs } from "./text.ts";

type NewOptions = GlobalOptions &
  Pick<DecisionDraft, "type" | "state" | "outcome" | "rationale" | "evidence" | "visibleTo"> &
  NonNullable<DecisionDraft["provenance"]> & { tag?: string[]; apply?: boolean };

export function repeatable(flags: string, description: string): Option {
  return new Option(flags, `${description} (repeatable)`).argParser(
    (value, earlier: string[] | undefined) => [...(earlier ?? []), value],
  );
}

export function registerAuthoring(decision: Command): void {
  decision
    .command("new")
    .description("print the manifest of a new record")
    .argument("<name>", "the record's name, such as adopt-fp8")
    .argument("<statement>", "what was decided, in a sentence")
    .option("--rationale <text>", "why")
    .addOption(new Option("--type <type>", "default: Decision").choices(RECORD_TYPES))
    .addOption(new Option("--state <state>", "default: Active").choices(DECLARED_STATES))
    .addOption(new Option("--outcome <outcome>", "of an experiment").choices(OUTCOMES))
    .addOption(repeatable("--supersedes <record>", "a record that it replaces"))
    .addOption(repeatable("--derived-from <record>", "a record that it follows from"))
    .addOption(repeatable("--influenced-by <record>", "a record that had a bearing on it"))
    .addOption(repeatable("--evidence <address>", "an address or URL"))
    .addOption(repeatable("--tag <tag>", "a keyword"))
    .addOption(repeatable("--visible-to <role>", "a role that may read it"))
    .option("--apply", "make it in the cluster instead")
    .action((name: string, statement: string, _options: unknown, command: Command) =>
      create(name, statement, command),
    );
  decision
    .command("id")
    .description("print the id of each record in a file; needs no cluster")
    .argument("<file>", "a manifest in YAML or JSON")
    .action((file: string) => {
      for (const { name, spec } of new ManifestFile(file).records) console.log(`${recordId(spec)}  ${name}`);
    });
  decision
    .command("sign")
    .description("add a peer's signature to the records in a file")
    .argument("<file>", "a manifest in YAML or JSON, which is edited in place")
    .requiredOption("--peer <name>", "the Peer whose publicKey checks it")
    .requiredOption("--key <file>", "its Ed25519 private key")
    .option("--name <name>", "sign only this record")
    .action(sign);
}

async function create(name: string, statement: string, command: Command): Promise<void> {
  const options = command.optsWithGlobals<NewOptions>();
  const { type, state, outcome, rationale, evidence, visibleTo, supersedes, derivedFrom, influencedBy } =
    options;
  const decidedAt = new Date().toISOString().replace(/\.\d+/, "");
  const provenance = { supersedes, derivedFrom, influencedBy };
  const spec = {
    type,
    state,
    statement,
    rationale,
    decidedAt,
    outcome,
    evidence,
    provenance,
    tags: options.tag,
    visibleTo,
  };
  const manifest = manifestOf({ name, namespace: options.namespace }, spec);
  if (!options.apply) return void process.stdout.write(toYaml(manifest));
  await withKube(command, (kube, namespace) =>
    kube.create(decisionRecords, { ...manifest, metadata: { name, namespace } }),
  );
  console.log(`decisionrecord.tutti.dev/${name} created`);
}

async function sign(
  path: string,
  options: { peer: string; key: string; name?: string },
  command: Command,
): Promise<void> {
  const { peer } = options;
  if (!objectName.safeParse(peer).success)
    throw new Error(`${JSON.stringify(peer)} is not the name of a Peer`);
  const key = readAs(options.key, parsePrivateKey);
  const file = new ManifestFile(path, options.name);
  const signed: string[] = [];
  for (const record of file.records) {
    const { name, spec } = record;
    const namespace = await namespaceOf(record, command);
    const signature = signRecord({ namespace, name, id: recordId(spec) }, key);
    const others = spec.signatures?.filter((each) => each.peer !== peer) ?? [];
    if (!spec.signatures?.some((each) => each.peer === peer && each.signature === signature)) {
      record.set("signatures", [...others, { peer, signature }]);
    }
    signed.push(`${namespace}/${name} signed as ${peer}`);
  }
  file.save();
  console.log(signed.join("\n"));
}

/** Where kubectl would put the record. */
export async function namespaceOf({ name, namespace }: RecordInFile, command: Command): Promise<string> {
  const flag = command.optsWithGlobals<GlobalOptions>().namespace;
  if (flag && namespace && flag !== namespace)
    throw new Error(`${name} is for the namespace ${namespace}, not ${flag}`);
  return (
    namespace ??
    flag ??
    withKube(command, async (_kube, fromContext) => fromContext).catch(() => {
      throw new Error(`cannot tell which namespace ${name} is for: pass --namespace`);
    })
  );
}
