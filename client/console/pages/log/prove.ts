// The same checks as `tutti log verify`, with the browser's own Ed25519. Loaded when it is first needed.
import "../../lib/no-eval.ts";
import { sha256 } from "@noble/hashes/sha2.js";
import type { Named } from "../../../../core/console/views.ts";
import type { EntryPage } from "../../../../core/log/api.ts";
import { fromBase64, utf8 } from "../../../../core/log/bytes.ts";
import { type Entry, originOf } from "../../../../core/log/entry.ts";
import { type Verified, type VerifyOptions, verifyLog } from "../../../../core/log/verify.ts";
import { call, json, native } from "../../lib/api.ts";
import type { Query } from "../../lib/route.ts";

interface Options extends Omit<VerifyOptions, "sha256"> {
  onProgress(index: number): void;
}

export async function prove(
  { namespace, name }: Named,
  { onProgress, ...trusted }: Options,
): Promise<Verified> {
  const origin = originOf(namespace, name);
  if (!trusted.verifierKey.startsWith(`${origin}+`))
    throw new Error(`this is not a verifier key of ${origin}`);
  const at = (path: string[], query?: Query): string => native(namespace, ["logs", name, ...path], query);
  const proof = async (kind: string, query: Query): Promise<Uint8Array[]> =>
    (await json<{ hashes: string[] }>(at(["proof", kind], query))).hashes.map(
      (hash) => fromBase64(hash) ?? new Uint8Array(),
    );

  async function* entries(start: number, end: number): AsyncGenerator<Entry> {
    for (let next = start; next < end; ) {
      const page = await json<EntryPage>(at(["entries"], { start: next, end, limit: 1000 }));
      yield* page.entries;
      if (page.next <= next) return;
      next = page.next;
      onProgress(next);
    }
  }

  return verifyLog(
    {
      entries,
      checkpoint: async () => (await call(at(["checkpoint"]))).text(),
      firstIndex: async () => (await json<EntryPage>(at(["entries"], { end: 0 }))).firstIndex,
      inclusionProof: (index, size) => proof("inclusion", { index, size }),
      consistencyProof: (from, to) => proof("consistency", { from, to }),
    },
    { ...trusted, sha256: (input) => sha256(typeof input === "string" ? utf8(input) : input) },
  );
}
