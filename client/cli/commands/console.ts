import { spawn } from "node:child_process";
import { type Command, InvalidArgumentError } from "commander";
import { z } from "zod";
import { stopRequested } from "../../../sandbox/process/signals.ts";
import { startRelay, USUAL_PORT } from "../console/relay.ts";
import type { GlobalOptions } from "../kube.ts";
import { withTutti } from "../tutti.ts";

interface Options {
  port?: number;
  open: boolean;
}

const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: "open", linux: "xdg-open" };

export function register(program: Command): void {
  program
    .command("console")
    .description("open the web console, with your kubeconfig's rights")
    .option(
      "--port <number>",
      `the loopback port (default: ${USUAL_PORT}, or any if that is taken)`,
      parsePort,
    )
    .option("--no-open", "only print the link")
    .action(({ port, open }: Options, command: Command) =>
      withTutti(command, async (tutti) => {
        const { username } = await tutti.whoAmI();
        const { namespace } = command.optsWithGlobals<GlobalOptions>();
        console.log(`Serving the console as ${username}. Each link works once. Stop with Ctrl-C.`);
        let opens = open;
        const onLink = (link: string): void => {
          console.log(link);
          if (opens) openInBrowser(link);
          opens = false;
        };
        await using _relay = await startRelay(tutti.transport, { port, namespace, onLink });
        await stopRequested();
      }),
    );
}

function parsePort(text: string): number {
  const port = z.string().regex(/^\d+$/).transform(Number).pipe(z.int().max(65_535)).safeParse(text).data;
  if (port === undefined) throw new InvalidArgumentError("A port is a number from 0 to 65535.");
  return port;
}

/** Where there is no browser to start, the printed link is enough. */
function openInBrowser(link: string): void {
  const opener = OPENERS[process.platform];
  if (opener)
    spawn(opener, [link], { stdio: "ignore", detached: true })
      .on("error", () => {})
      .unref();
}
