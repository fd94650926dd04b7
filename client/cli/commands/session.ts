import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import type { MessageType, Receipt, SessionSummary } from "../../../core/session/messages.ts";
import { clip } from "../../../crds/fields.ts";
import { coordinationSessions } from "../../../crds/schemas/session.ts";
import { SessionClient } from "../../sdk/session.ts";
import { withKube } from "../kube.ts";
import { listWhole } from "../listing.ts";
import { age, type OutputOptions, outputOption, plain, print, table } from "../output.ts";
import { withTutti } from "../tutti.ts";

interface VoteOptions {
  message?: string;
  proposal?: number;
}

function proposalIndex(text: string): number {
  if (!/^(-1|\d+)$/.test(text)) throw new InvalidArgumentError("It must be a message's index, or -1.");
  return Number(text);
}

export function register(program: Command): void {
  const session = program.command("session").description("discuss and vote in CoordinationSessions");
  const subcommand = (usage: string, description: string): Command =>
    session.command(usage).description(description).addOption(outputOption());
  const act = async (
    command: Command,
    name: string,
    action: (client: SessionClient) => Promise<Receipt>,
  ): Promise<void> => {
    const receipt = await withTutti(command, (tutti) => action(new SessionClient(tutti, name)));
    print(receipt, command.opts(), () => summary(receipt.session));
  };

  subcommand("ls", "list sessions").option("-A, --all-namespaces", "in every namespace").action(list);
  subcommand("show <name>", "print a session's messages, and where its vote stands").action(show);
  subcommand("say <name> <words...>", "speak in a session")
    .addOption(
      new Option("-t, --type <type>", "a proposal clears the votes")
        .choices(["question", "concern", "proposal", "escalation"])
        .default("question"),
    )
    .action((name: string, words: string[], { type }: { type: MessageType }, command: Command) =>
      act(command, name, (client) => client.say(type, words.join(" "))),
    );
  subcommand("vote <name>", "vote; your last vote counts")
    .addArgument(new Argument("<vote>").choices(["agree", "reject"]))
    .option("-m, --message <words>", "why")
    .option(
      "--proposal <index>",
      "count only for this proposal, as `show` numbers it; -1 is before the first",
      proposalIndex,
    )
    .action((name: string, vote: string, { message, proposal }: VoteOptions, command: Command) =>
      act(command, name, (client) =>
        client.say(vote === "agree" ? "agreement" : "rejection", message, { proposal }),
      ),
    );
  subcommand("claim <name> [role]", "take a role's seat, as in a council").action(
    (name: string, role: string | undefined, _: unknown, command: Command) =>
      act(command, name, (client) => client.claim(role)),
  );
  subcommand("settle <name>", "decide an escalated session, as an administrator")
    .addArgument(new Argument("<outcome>").choices(["approve", "reject"]))
    .option("-m, --message <words>", "why")
    .action((name: string, outcome: string, { message }: { message?: string }, command: Command) =>
      act(command, name, (client) => client.settle(outcome === "approve" ? "Approved" : "Rejected", message)),
    );
}

async function list(options: OutputOptions & { allNamespaces?: boolean }, command: Command): Promise<void> {
  const { allNamespaces } = options;
  const { objects, whole } = await withKube(command, (kube, namespace) =>
    listWhole(kube, coordinationSessions, allNamespaces ? {} : { namespace }),
  );
  const rows = objects.map(({ metadata, spec, status }) => [
    ...(allNamespaces ? [metadata.namespace ?? ""] : []),
    metadata.name,
    spec.type,
    status.outcome || status.phase,
    status.votes.length,
    age(metadata.creationTimestamp),
    clip(spec.topic, 70),
  ]);
  const heads = [...(allNamespaces ? ["NAMESPACE"] : []), "NAME", "TYPE", "STATE", "VOTES", "AGE", "TOPIC"];
  print(whole, options, () =>
    rows.length > 0 ? table(heads, rows) : `No sessions${allNamespaces ? "" : " in this namespace"}.`,
  );
}

async function show(name: string, options: OutputOptions, command: Command): Promise<void> {
  const transcript = await withTutti(command, (tutti) => new SessionClient(tutti, name).read());
  const rows = transcript.messages.map(({ index, timestamp, author, type, content }) => [
    index,
    age(timestamp),
    author,
    type,
    content,
  ]);
  print(transcript, options, () =>
    [
      ...(rows.length > 0 ? [table(["INDEX", "AGE", "FROM", "TYPE", "CONTENT"], rows), ""] : []),
      summary(transcript.session),
    ].join("\n"),
  );
}

function summary({ phase, outcome, message }: SessionSummary): string {
  return plain(`${outcome || phase}: ${message}`);
}
