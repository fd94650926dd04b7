import type { Command } from "commander";
import { type OutputOptions, outputOption, print, table } from "../output.ts";
import { withTutti } from "../tutti.ts";

interface CreateOptions extends OutputOptions {
  role?: string;
  ttl: string;
  allow?: string[];
  maxPeers?: number;
  serviceAccount?: string;
  description?: string;
}

export function registerTokens(peer: Command): void {
  const token = peer
    .command("token")
    .description("manage the tokens with which machines outside the cluster join");
  token
    .command("create", { isDefault: true })
    .description("make a join token and print it, once")
    .option("--role <role>", "the role of those who join with it; you must hold it")
    .option("--ttl <duration>", "how long it can be used", "24h")
    .option("--allow <range...>", "the addresses that it can be used from, such as 10.0.0.0/8")
    .option("--max-peers <count>", "how many Peers it may have made at a time (default: 100)", Number)
    .option("--service-account <name>", "whom they act as (default: joined-<name>)")
    .option("--description <text>", "what it is for")
    .addOption(outputOption())
    .action(async (options: CreateOptions, command: Command) => {
      const {
        role,
        ttl,
        description,
        allow: allowed_ips,
        maxPeers: max_peers,
        serviceAccount: service_account,
      } = options;
      const request = { role, ttl, description, allowed_ips, max_peers, service_account };
      const issued = await withTutti(command, ({ peers }) => peers.createJoinToken(request));
      print(issued, options, () => issued.token);
    });
  token
    .command("ls")
    .description("list the join tokens that have not expired")
    .addOption(outputOption())
    .action(async (options: OutputOptions, command: Command) => {
      const tokens = await withTutti(command, ({ peers }) => peers.joinTokens());
      const rows = tokens.map(({ id, role, expires_at, allowed_ips, description }) => [
        id,
        role,
        expires_at,
        allowed_ips.join(","),
        description,
      ]);
      print(tokens, options, () => table(["ID", "ROLE", "EXPIRES", "FROM", "DESCRIPTION"], rows));
    });
  token
    .command("revoke")
    .description("revoke a join token; the Peers that it let in stay")
    .argument("<id>", "as `token ls` shows it")
    .action((id: string, _options: object, command: Command) =>
      withTutti(command, ({ peers }) => peers.revokeJoinToken(id)),
    );
}
