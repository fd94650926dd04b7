import type { Index } from "../../backends/kube/cache.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { unless } from "../../backends/kube/errors.ts";
import { digest, recordId } from "../../core/decision/id.ts";
import {
  ATTESTATION,
  type DecisionDraft,
  type DecisionRecord,
  decisionRecords,
  decisionSpec,
} from "../../crds/schemas/decision.ts";
import type { RecordIndex } from "../../services/decision/record-index.ts";

export interface OwnRecord {
  namespace: string;
  /** The name to give it, if that is free. */
  name: string;
  spec: DecisionDraft;
}

/** What one of Tutti's records is the record of. It comes from the spec, which is attested, so no one can redirect it. */
export function sourceOf({ job, session }: DecisionDraft): string {
  if (!session) return job?.uid ?? "";
  return session.settledBy ? `${session.uid}-settled` : session.uid;
}

/** Writes Tutti's own records, attested, and one for each source. */
export class Recorder {
  readonly #records: RecordIndex;
  readonly #bySource: Index<DecisionRecord>;

  constructor(records: RecordIndex) {
    this.#records = records;
    this.#bySource = records.objects.index(({ metadata, spec }) => {
      const source = sourceOf(spec);
      return source ? [`${metadata.namespace}/${source}`] : [];
    });
  }

  /** The record of a source, if the cache has one. */
  find(namespace: string, source: string): DecisionRecord | undefined {
    return this.#bySource(`${namespace}/${source}`).find((record) => this.#records.signer.wrote(record));
  }

  async write(kube: KubeClient, wanted: OwnRecord): Promise<DecisionRecord> {
    const { namespace } = wanted;
    const source = sourceOf(wanted.spec);
    const { signer, objects } = this.#records;
    const known = this.find(namespace, source);
    if (known) return known;
    // Parsed first, so that what is attested is what the API server will keep.
    const spec = decisionSpec.parse(wanted.spec);
    const unguessable = `${wanted.name.slice(0, 240).replace(/[-.]+$/, "")}-${signer.mac(digest(source)).slice(0, 8)}`;
    for (const name of [wanted.name, unguessable]) {
      const attestation = signer.attest({ namespace, name, id: recordId(spec) });
      const metadata = {
        namespace,
        name,
        annotations: { [ATTESTATION]: attestation },
      };
      const record =
        (await unless(kube.create(decisionRecords, { metadata, spec }), 409)) ??
        (await kube.get(decisionRecords, metadata));
      if (!record || sourceOf(record.spec) !== source || !signer.wrote(record)) continue;
      objects.absorb(record);
      return record;
    }
    throw new Error(`cannot write a DecisionRecord: the names ${wanted.name} and ${unguessable} are taken`);
  }
}
