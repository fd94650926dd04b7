// What a session's spec fixes: its deadline, and who may take part.
import { clip } from "../../crds/fields.ts";
import type { CoordinationSession, SessionDraft, SessionSpec } from "../../crds/schemas/session.ts";
import { digest } from "../decision/id.ts";
import { homeNamespace, type User } from "../kube/access.ts";
import { parseDuration } from "../lib/duration.ts";
import type { ClaimedTask } from "./dependencies.ts";

export function deadlineOf({ metadata, spec }: CoordinationSession): number {
  return Date.parse(metadata.creationTimestamp) + parseDuration(spec.limits.duration);
}

/** What a vote is cast on. Entries keep it, so what goes in must not change. */
export function termsHash({ topic, subject, participants, quorumPercent, approval }: SessionSpec): string {
  const seats = participants.map(({ peer, user, role, count, veto }) => ({ peer, user, role, count, veto }));
  const about = subject && `${subject.kind}/${subject.name}`;
  return digest({ topic, about, seats, quorumPercent, binding: approval?.binding });
}

/** Why a user may neither speak in an approval nor settle it, whatever roles they hold. */
export function whyBarred({ approval }: SessionSpec, user: User): string | undefined {
  if (!approval) return undefined;
  if (user.username === approval.submitter) return "whoever submitted something has no say in its approval";
  if (!approval.peers && homeNamespace(user))
    return `the policy ${approval.policy} does not count ServiceAccounts or peers`;
  return undefined;
}

/** A participant that is listed twice would have a seat that no one can fill. */
export function repeatedParticipant({ participants }: SessionSpec): number | undefined {
  const names = participants.map(({ peer, user, role }) => JSON.stringify([peer, user, role]));
  const index = names.findIndex((name, position) => names.indexOf(name) < position);
  return index < 0 ? undefined : index;
}

export function dependencySession(pair: ClaimedTask[], rules: string[]): SessionDraft {
  const names = pair.map(({ repository, id }) => `${repository}#${id}`);
  return {
    type: "Dependency",
    topic: clip(`Agree on the ${rules.join(" and the ")} that ${names.join(" and ")} share.`),
    participants: [...new Set(pair.map(({ peer }) => peer))].map((peer) => ({ peer })),
    tasks: pair.map(({ repository, id, title, peer }) => ({ repository, id, title, peer })),
  };
}
