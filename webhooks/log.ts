import { isReservedLog, type LogSpec, logs } from "../crds/schemas/log.ts";
import { type Admission, defineWebhook } from "./framework/webhook.ts";

export const logWebhook = defineWebhook({ kind: logs, operations: ["CREATE", "UPDATE"] });

export async function checkLog(admission: Admission<LogSpec>): Promise<void> {
  const { name, object, byOperator } = admission;
  if (byOperator) return;
  if (isReservedLog(name)) {
    admission.deny("metadata.name", "only Tutti makes or changes a Log named tutti-…; choose another name");
  }
  // Also on an update: turning off `redact` or retention changes what the copy shows.
  const source = object.spec.source?.log;
  if (source)
    await admission.requireOfAuthor("spec.source.log", {
      verb: "get",
      resource: "logs/entries",
      name: source,
    });
}
