// The verbs of `tutti decision` that encrypt a record with age, and decrypt it.
import { statSync } from "node:fs";
import type { Command } from "commander";
import { messageOf } from "../../../core/lib/errors.ts";
import { decisionRecords } from "../../../crds/schemas/decision.ts";
import { peers } from "../../../crds/schemas/peer.ts";
import { readAtMost } from "../bounded.ts";
import { withKube } from "../kube.ts";
import { namespaceOf, repeatable } from "./author.ts";
import { ManifestFile } from "./manifests.ts";
import { readAs } from "./text.ts";

/** What fits `spec.sealed` once it is armored, with room for the recipients. */
const MAX_SECRET_BYTES = 128 * 1024;

interface SealOptions {
  to?: string[];
  toPeer?: string[];
  in?: string;
  name?: string;
}

export function registerSealing(decision: Command): void {
  decision
    .command("seal")
    .description("encrypt standard input with age, into a record's spec.sealed")
    .argument("<file>", "the record's manifest")
    .addOption(repeatable("--to <recipient>", "an age1… public key"))
    .addOption(repeatable("--to-peer <name>", "a Peer that has an ageRecipient"))
    .option("--in <file>", "read the secret from this file instead")
    .option("--name <name>", "the record, when the file has several")
    .action(seal);
  decision
    .command("open")
    .description("decrypt a record's spec.sealed to standard output")
    .argument("<name>", "a record in the cluster, or a manifest file")
    .requiredOption("-i, --identity <file>", "a key file from age-keygen")
    .option("--name <name>", "the record, when the file has several")
    .action(open);
}

async function seal(path: string, options: SealOptions, command: Command): Promise<void> {
  const { Encrypter, armor } = await import("age-encryption");
  const file = new ManifestFile(path, options.name);
  const record = file.only();
  const { name, spec } = record;
  if (spec.sealed) throw new Error(`${name} is sealed already: remove spec.sealed to seal something else`);
  if (spec.signatures?.length)
    throw new Error(
      `sealing changes the id of ${name}, which is signed: remove spec.signatures, seal, then sign`,
    );
  const recipients = [...(options.to ?? [])];
  for (const peer of options.toPeer ?? [])
    recipients.push(await recipientOf(peer, await namespaceOf(record, command), command));
  if (recipients.length === 0) throw new Error("name who may open it, with --to or --to-peer");
  const encrypter = new Encrypter();
  for (const recipient of recipients) {
    try {
      encrypter.addRecipient(recipient);
    } catch {
      // Not shown whole, in case it is the secret key.
      throw new Error(`${recipient.slice(0, 12)}… is not an age recipient, as \`age-keygen -y\` prints one`);
    }
  }
  const secret = await readAtMost(options.in ?? "-", MAX_SECRET_BYTES, "the secret is larger than 128 KiB");
  if (secret.length === 0) throw new Error("there is nothing to seal: pipe the secret in, or pass --in");
  record.set("sealed", armor.encode(await encrypter.encrypt(secret)));
  file.save();
  console.log(`${name} sealed`);
}

async function recipientOf(name: string, namespace: string, command: Command): Promise<string> {
  const peer = await withKube(command, (kube) => kube.get(peers, { namespace, name }));
  if (!peer?.spec.ageRecipient)
    throw new Error(`there is no Peer ${name} with an ageRecipient in the namespace ${namespace}`);
  return peer.spec.ageRecipient;
}

async function open(
  source: string,
  options: { identity: string; name?: string },
  command: Command,
): Promise<void> {
  const { Decrypter, armor } = await import("age-encryption");
  const identities = readAs(options.identity, (text) => text.match(/(?<=^\s*)AGE-SECRET-KEY-[\w-]+/gm) ?? []);
  if (identities.length === 0) throw new Error(`${options.identity} holds no AGE-SECRET-KEY-… line`);
  const record = statSync(source, { throwIfNoEntry: false })?.isFile()
    ? new ManifestFile(source, options.name).only()
    : await withKube(command, (kube, namespace) => kube.get(decisionRecords, { namespace, name: source }));
  if (!record) throw new Error(`there is no DecisionRecord or file ${source}`);
  if (!record.spec.sealed) throw new Error(`${source} has nothing sealed`);
  try {
    const decrypter = new Decrypter();
    for (const identity of identities) decrypter.addIdentity(identity);
    process.stdout.write(await decrypter.decrypt(armor.decode(record.spec.sealed)));
  } catch (error) {
    throw new Error(`cannot open ${source} with ${options.identity}: ${messageOf(error)}`);
  }
}
