import { readFile } from "node:fs/promises";
import { Agent, request } from "undici";
import { z } from "zod";
import { ANY_ANCHOR } from "../../backends/net/tls.ts";

export const escalationSettings = z.strictObject({
  url: z.url({ protocol: /^https?$/ }).describe("Each escalated session is posted here, as JSON."),
  tokenFile: z.string().min(1).optional().describe("A file that holds a bearer token for it."),
  caFile: z.string().min(1).optional().describe("Its CA, if the system does not trust it."),
});
export type EscalationSettings = z.infer<typeof escalationSettings>;

const DEADLINE_MS = 10_000;

/** Posts once. The error never holds the URL, which is often a secret, since tenants read it in a condition. */
export async function postEscalation(
  { url, tokenFile, caFile }: EscalationSettings,
  id: string,
  body: object,
): Promise<void> {
  const [token, ca] = await Promise.all([tokenFile, caFile].map((file) => file && readFile(file, "utf8")));
  const dispatcher = new Agent({ connect: { ca, ...ANY_ANCHOR } });
  try {
    const { statusCode, body: reply } = await request(url, {
      method: "POST",
      headers: {
        "content-type": "application/json",
        "idempotency-key": id,
        ...(token && { authorization: `Bearer ${token.trim()}` }),
      },
      body: JSON.stringify(body),
      dispatcher,
      signal: AbortSignal.timeout(DEADLINE_MS),
    }).catch((cause: NodeJS.ErrnoException) => {
      throw new Error(`no answer (${cause.code ?? cause.name})`, { cause });
    });
    await reply.dump();
    if (statusCode >= 300) throw new Error(`it answered ${statusCode}`);
  } finally {
    await dispatcher.destroy();
  }
}
