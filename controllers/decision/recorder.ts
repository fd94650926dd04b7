import type { Records } from "../../backends/decisions/records.ts";
import type { Index } from "../../backends/kube/cache.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { unless } from "../../backends/kube/errors.ts";
import { digest, recordId } from "../../core/provenance/id.ts";
import {
  ATTESTATION,
  type DecisionDraft,
  type DecisionRecord,
  decisionRecords,
  decisionSpec,
} from "../../crds/schemas/decisionrecord.ts";

export interface OwnRecord {
  namespace: string;
  /** The name to give it, if that is free. */
  name: string;
  /** What it is the record of, such as a UID. There is one record for each source. */
  source: string;
  spec: DecisionDraft;
}

const SOURCE_ANNOTATION = "tutti.dev/source";

/** Writes Tutti's own records, attested, and each exactly once. */
export class Recorder {
  readonly #records: Records;
  readonly #bySource: Index<DecisionRecord>;

  constructor(records: Records) {
    this.#records = records;
    this.#bySource = records.objects.index(({ metadata }) => {
      const source = metadata.annotations?.[SOURCE_ANNOTATION];
      return source ? [`${metadata.namespace}/${source}`] : [];
    });
  }

  /** The record of a source, if the cache has one. */
  find(namespace: string, source: string): DecisionRecord | undefined {
    return this.#bySource(`${namespace}/${source}`).find((record) => this.#records.notary.wrote(record));
  }

  async write(kube: KubeClient, wanted: OwnRecord): Promise<DecisionRecord> {
    const { namespace, source } = wanted;
    const { notary, objects } = this.#records;
    const known = this.find(namespace, source);
    if (known) return known;
    // Parsed first, so that what is attested is what the API server will keep.
    const spec = decisionSpec.parse(wanted.spec);
    const unguessable = `${wanted.name.slice(0, 240).replace(/[-.]+$/, "")}-${notary.mac(digest(source)).slice(0, 8)}`;
    for (const name of [wanted.name, unguessable]) {
      const attestation = notary.attest({ namespace, name, id: recordId(spec) });
      const metadata = {
        namespace,
        name,
        annotations: { [ATTESTATION]: attestation, [SOURCE_ANNOTATION]: source },
      };
      const record =
        (await unless(kube.create(decisionRecords, { metadata, spec }), 409)) ??
        (await kube.get(decisionRecords, metadata));
      if (record?.metadata.annotations?.[SOURCE_ANNOTATION] !== source || !notary.wrote(record)) continue;
      objects.absorb(record);
      return record;
    }
    throw new Error(`cannot write a DecisionRecord: the names ${wanted.name} and ${unguessable} are taken`);
  }
}
