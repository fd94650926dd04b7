import { createReadStream } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { stringify } from "yaml";
import { z } from "zod";

const AUDIT_LOG = "audit.log";
const auditEvent = z.object({
  verb: z.string(),
  requestURI: z.string(),
  user: z.object({ username: z.string() }),
});

/** Arguments that make the API server log every request of a namespace's ServiceAccounts. */
export async function auditArgs(dir: string, namespace: string): Promise<string[]> {
  const policyFile = join(dir, "audit-policy.yaml");
  const rules = [{ level: "Metadata", userGroups: [`system:serviceaccounts:${namespace}`] }];
  await writeFile(
    policyFile,
    stringify({ apiVersion: "audit.k8s.io/v1", kind: "Policy", omitStages: ["RequestReceived"], rules }),
  );
  return [`--audit-policy-file=${policyFile}`, `--audit-log-path=${join(dir, AUDIT_LOG)}`];
}

/** Each distinct audited request that RBAC has refused. */
export async function refusedRequests(dir: string): Promise<string[]> {
  const refused = new Set<string>();
  for await (const line of createInterface(createReadStream(join(dir, AUDIT_LOG)))) {
    if (!line.includes('"authorization.k8s.io/decision":"forbid"')) continue;
    const { user, verb, requestURI } = auditEvent.parse(JSON.parse(line));
    refused.add(`${user.username}: ${verb} ${requestURI.replace(/\?.*/, "")}`);
  }
  return [...refused];
}
