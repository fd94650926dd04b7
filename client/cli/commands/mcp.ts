import { once } from "node:events";
import type { Command } from "commander";
import { z } from "zod";
import { findCluster } from "../../../backends/kube/credentials.ts";
import { Transport } from "../../../backends/kube/transport.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import type { ToolContext } from "../../../core/mcp/tool.ts";
import { withToken } from "../../sdk/connection.ts";
import { type Tutti, TuttiError } from "../../sdk/index.ts";
import type { GlobalOptions } from "../kube.ts";
import { withTutti } from "../tutti.ts";

export function register(program: Command): void {
  program
    .command("mcp")
    .description("serve Tutti's MCP tools over standard input and output, with your own rights")
    .action((_options: object, command: Command) =>
      withTutti(command, (tutti) => serve(tutti, command.optsWithGlobals())),
    );
}

async function serve({ transport, namespace }: Tutti, options: GlobalOptions): Promise<void> {
  const [{ serveStdio }, { createMcpServer }] = await Promise.all([
    import("@modelcontextprotocol/server/stdio"),
    import("../../../core/mcp/server.ts"),
  ]);
  const context: ToolContext = {
    namespace,
    gateway: (request) =>
      transport.json(z.unknown(), { ...request, headers: { "x-tutti-namespace": namespace } }),
    async kubernetes(request): Promise<unknown> {
      // Whoever gave an agent a narrow token did not mean to lend it their kubeconfig too.
      const { TUTTI_TOKEN: token } = process.env;
      const cluster = await findCluster(options);
      const kube = new Transport(token ? withToken(cluster, token) : cluster);
      return kube.json(request).finally(() => kube.close());
    },
    explain: (error) => (error instanceof TuttiError ? `${error.code}: ${error.message}` : messageOf(error)),
  };
  const hungUp = once(process.stdin, "close");
  const server = serveStdio(() => createMcpServer(context), {
    onerror: (error) => console.error(messageOf(error)),
  });
  await Promise.race([hungUp, once(process.stdin, "end")]);
  await server.close();
}
