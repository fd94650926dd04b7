import { connect, type Tutti, TuttiError } from "../../client/sdk/index.ts";
import { SessionClient } from "../../client/sdk/session.ts";
import type { MessageType } from "../../core/session/messages.ts";
import { decisionRecords } from "../../crds/schemas/decision.ts";
import { coordinationSessions, type SessionStatus } from "../../crds/schemas/session.ts";
import { until } from "../support/eventually.ts";
import { SeededRandom } from "./random.ts";
import { type ClosingRecord, sessionViolations } from "./vote-checks.ts";
import { CALL_TIMEOUT_MS, repeat, type Workload, type WorkloadContext } from "./workload.ts";

const KEPT_MS = 60_000;
const SPEAKS = [{ resources: ["coordinationsessions/messages"], verbs: ["create"] }];

function endOf({ phase, outcome }: Pick<SessionStatus, "phase" | "outcome">): string {
  return outcome || phase;
}

/** Sessions whose votes arrive at both replicas at once, and race with their time limits. */
export async function voteLoad({ seed, sandbox, ns, ended }: WorkloadContext): Promise<Workload> {
  const random = new SeededRandom(seed, "votes");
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
  const ends = new Map<string, string>();
  const records = new Map<string, ClosingRecord>();

  async function vote(name: string, replicas: Tutti[], type: MessageType): Promise<void> {
    const say = async (): Promise<boolean> => {
      try {
        const { session } = await new SessionClient(random.pick(replicas), name).say(type);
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
    const spec = { topic: name, participants, limits: { duration: random.pick(["1s", "5s", "5s"]) } };
    await kube.create(coordinationSessions, { metadata: { name, namespace: ns.name }, spec });
    await Promise.all(
      voters.map((replicas) => vote(name, replicas, random.oneIn(3) ? "rejection" : "agreement")),
    );
  }

  /** Notes how sessions ended, and deletes those from long ago, or the operator's caches would rightly grow. */
  async function collect(): Promise<void> {
    const scope = { namespace: ns.name };
    const listed = await kube.list(coordinationSessions, scope);
    for (const { metadata, status } of listed) ends.set(metadata.name, endOf(status));
    const expired = listed.filter(
      ({ metadata, status }) =>
        status.decisionRecord && Date.parse(metadata.creationTimestamp) < Date.now() - KEPT_MS,
    );
    for (const { metadata, spec } of await kube.list(decisionRecords, scope)) {
      if (spec.session) records.set(metadata.uid, { session: spec.session.name, end: spec.session.outcome });
    }
    for (const { metadata, status } of expired) {
      await kube.delete(coordinationSessions, metadata);
      await kube.delete(decisionRecords, { ...scope, name: status.decisionRecord });
    }
  }

  return {
    run: (signal) => Promise.all([repeat(holdSession, 1000, signal), repeat(collect, 10_000, signal)]),
    async unsettled() {
      const open = (await ns.list(coordinationSessions)).filter(({ status }) => !status.decisionRecord);
      return open.map(
        ({ metadata, status }) => `session ${metadata.name} is ${status.phase}, with no record`,
      );
    },
    async violations() {
      await collect();
      const sessions = [...ends].map(([name, end]) => ({ name, end, told: told.get(name) ?? [] }));
      return sessionViolations(sessions, [...records.values()]);
    },
    counts: () => ({
      "sessions decided by vote": [...told.values()].filter((heard) => heard.length > 0).length,
    }),
  };
}
