import { pause } from "../../backends/pause.ts";
import { connect, type Tutti, TuttiError } from "../../client/sdk/index.ts";
import { SessionClient } from "../../client/sdk/session.ts";
import type { MessageType } from "../../core/consensus/messages.ts";
import { coordinationSessions, type SessionStatus } from "../../crds/schemas/coordinationsession.ts";
import { decisionRecords } from "../../crds/schemas/decisionrecord.ts";
import { until } from "../support/eventually.ts";
import { Dice } from "./dice.ts";
import { sessionViolations } from "./vote-checks.ts";
import { CALL_TIMEOUT_MS, type Stage, type Workload } from "./workload.ts";

const SPEAKS = [{ resources: ["coordinationsessions/messages"], verbs: ["create"] }];

function endOf({ phase, outcome }: Pick<SessionStatus, "phase" | "outcome">): string {
  return outcome || phase;
}

/** Sessions whose votes arrive at both replicas at once, and race with their time limits. */
export async function voteLoad({ seed, sandbox, ns, ended }: Stage): Promise<Workload> {
  const dice = new Dice(seed, "votes");
  const kube = sandbox.kube.with({ deadlineMs: CALL_TIMEOUT_MS });
  const accounts = await Promise.all(["ann", "bob", "eve"].map((name) => ns.serviceAccount(SPEAKS, name)));
  const voters = await Promise.all(
    accounts.map(({ token }) =>
      Promise.all(
        sandbox.gatewayUrls.map((gateway) =>
          connect({ gateway, token, ca: sandbox.env.TUTTI_CA, namespace: ns.name }),
        ),
      ),
    ),
  );
  ended.addEventListener("abort", () => Promise.allSettled(voters.flat().map((client) => client.close())));
  const told = new Map<string, string[]>();

  async function vote(name: string, replicas: Tutti[], type: MessageType): Promise<void> {
    const say = async (): Promise<boolean> => {
      try {
        const { session } = await new SessionClient(dice.pick(replicas), name).say(type);
        if (session.phase !== "Active") told.get(name)?.push(endOf(session));
        return true;
      } catch (error) {
        // 409: it has ended without this vote.
        return error instanceof TuttiError && error.status === 409;
      }
    };
    await until("a vote to count", say, { timeoutMs: CALL_TIMEOUT_MS }).catch(() => {});
  }

  async function holdSession(): Promise<void> {
    const name = `session-${told.size}`;
    told.set(name, []);
    const participants = accounts.map(({ username }) => ({ user: username }));
    const spec = { topic: name, participants, limits: { duration: dice.pick(["1s", "5s", "5s"]) } };
    await kube.create(coordinationSessions, { metadata: { name, namespace: ns.name }, spec });
    await Promise.all(
      voters.map((replicas) => vote(name, replicas, dice.oneIn(3) ? "rejection" : "agreement")),
    );
  }

  return {
    async run(signal) {
      while (!signal.aborted) await Promise.all([holdSession().catch(() => {}), pause(1000, signal)]);
    },
    async unsettled() {
      const open = (await ns.list(coordinationSessions)).filter(({ status }) => !status.decisionRecord);
      return open.map(
        ({ metadata, status }) => `session ${metadata.name} is ${status.phase}, with no record`,
      );
    },
    async violations() {
      const [sessions, records] = await Promise.all([
        ns.list(coordinationSessions),
        ns.list(decisionRecords),
      ]);
      return sessionViolations(
        sessions.map(({ metadata: { name }, status }) => ({
          name,
          end: endOf(status),
          told: told.get(name) ?? [],
        })),
        records.flatMap(({ spec: { session } }) =>
          session ? [{ session: session.name, end: session.outcome }] : [],
        ),
      );
    },
    counts: () => ({
      "sessions decided by vote": [...told.values()].filter((ends) => ends.length > 0).length,
    }),
  };
}
