import { repeatedParticipant } from "../core/session/terms.ts";
import { coordinationSessions, type SessionSpec } from "../crds/schemas/session.ts";
import { type Admission, defineWebhook } from "./framework/webhook.ts";

export const sessionWebhook = defineWebhook({ kind: coordinationSessions, operations: ["CREATE"] });

export function checkSession(admission: Admission<SessionSpec>): void {
  const { spec } = admission.object;
  if (spec.approval && !admission.byOperator) {
    admission.deny("spec.approval", "only Tutti opens a Policy's approval; apply the job, and it will");
  }
  const repeated = repeatedParticipant(spec);
  if (repeated !== undefined) {
    admission.deny(
      `spec.participants[${repeated}]`,
      "is listed twice; for several seats, give a role a count",
    );
  }
}
