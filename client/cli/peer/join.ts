import { mkdir, readFile, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import {
  addressOfSecret,
  CREDENTIAL_PREFIX,
  hashOf,
  heartbeatReply,
  JOIN_TOKEN_PREFIX,
  peerNameOf,
  registerReply,
} from "../../../core/peer/joining.ts";
import { connect, type Tutti, TuttiError } from "../../sdk/index.ts";
import { retrying } from "../../sdk/retry.ts";

export interface Joining {
  token: string;
  name: string;
  credentialFile?: string | undefined;
  system: Record<string, unknown>;
}

/** Joins once, and on later runs uses the credential that it saved. Returns a client that acts as the Peer. */
export async function joinCluster({
  token,
  system,
  ...chosen
}: Joining): Promise<{ tutti: Tutti; name: string }> {
  const gateway = process.env.TUTTI_GATEWAY;
  if (!gateway) throw new Error("to join, set TUTTI_GATEWAY to the gateway's URL, and TUTTI_CA to its CA");
  const namespace = addressOfSecret(JOIN_TOKEN_PREFIX, token.trim())?.namespace;
  if (!namespace)
    throw new Error(
      `that is not a join token: one starts with ${JOIN_TOKEN_PREFIX} and comes from \`tutti peer token\``,
    );
  const name = peerNameOf(chosen.name);
  const state = process.env.XDG_STATE_HOME || join(homedir(), ".local", "state");
  const file =
    chosen.credentialFile ??
    join(state, "tutti", "peers", `${namespace}.${name}.${hashOf(gateway).slice(0, 8)}`);

  const signIn = async (credential: string): Promise<{ tutti: Tutti; name: string }> => {
    const tutti = await connect({ namespace, token: credential });
    const request = {
      method: "POST",
      path: "/api/cluster/heartbeat",
      body: { node_id: name, system_info: system },
    } as const;
    // A Peer that lists Leases takes no heartbeats, but its credential is good.
    await retrying(() => tutti.transport.json(heartbeatReply, request), { forMs: 60_000 }).catch(
      unlessStatus(409),
    );
    return { tutti, name };
  };
  const saved = (await readFile(file, "utf8").catch(() => "")).trim();
  const resumed = addressOfSecret(CREDENTIAL_PREFIX, saved) && (await signIn(saved).catch(unlessStatus(401)));
  if (resumed) return resumed;

  // Before registering: a credential that cannot be saved is lost.
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  await writeFile(file, "", { mode: 0o600, flag: "a" });
  await using stranger = await connect({ namespace, token: "none" });
  const body = { token, node_id: name, system_info: system };
  const headers = { authorization: "" };
  const { credential } = await stranger.transport.json(registerReply, {
    method: "POST",
    path: "/api/cluster/register",
    body,
    headers,
  });
  await writeFile(file, `${credential}\n`);
  return signIn(credential);
}

function unlessStatus(status: number): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof TuttiError && error.status === status) return undefined;
    throw error;
  };
}
