import { z } from "zod";
import type { StoredLog } from "../../backends/jetstream/log/log.ts";
import type { CatalogEntry } from "../../core/decision/entry.ts";
import { digest, recordId } from "../../core/decision/id.ts";
import { type DecisionRecord, type DecisionStatus, RECORDED_BY } from "../../crds/schemas/decision.ts";
import { AUDIT_LOG } from "../../crds/schemas/log.ts";
import type { Audit } from "../../services/log/audit.ts";
import type { Logs } from "../../services/log/logs.ts";

type Anchor = NonNullable<DecisionStatus["anchor"]>;

/** What the audit log says of one name. */
interface Past {
  firstId: string;
  /** Of the latest object of that name. */
  uid: string;
  index: number;
  hash: string;
}

const RECORDED = "decision_recorded";
const DELETED = "decision_deleted";
const recorded = z.object({ name_hash: z.string(), id: z.string(), uid: z.string() });

/** Enters records in their namespace's audit log, which remembers what each name held after the object is gone. */
export class RecordAnchors {
  readonly #logs: Logs;
  readonly #audit: Audit;
  readonly #namespaces = new Map<string, { epoch: string; pasts: Promise<Map<string, Past>> }>();

  constructor({ logs, audit }: { logs: Logs; audit: Audit }) {
    this.#logs = logs;
    this.#audit = audit;
  }

  /** From the Log and not from the record's status, which a namespace's administrator can write. */
  async anchor({ record, id }: CatalogEntry): Promise<Anchor> {
    const { namespace = "", uid } = record.metadata;
    const pasts = await this.#pastsIn(namespace);
    const data = describe(record, id);
    let past = pasts.get(data.name_hash);
    const firstId = past?.firstId ?? id;
    const originalId = firstId === id ? undefined : firstId;
    if (past?.uid !== uid) {
      const entry = { type: RECORDED, id: `${RECORDED}:${uid}`, data: { ...data, original_id: originalId } };
      const [stored] = await this.#audit.record(namespace, entry);
      if (!stored) throw new Error("the audit log did not say where the entry went");
      past = { firstId, uid, index: stored.index, hash: stored.hash };
      pasts.set(data.name_hash, past);
    }
    return { index: past.index, hash: past.hash, originalId };
  }

  /** Whether a record ever had this name. */
  async remembers(namespace: string, name: string): Promise<boolean> {
    return (await this.#pastsIn(namespace)).has(digest(name));
  }

  noteDeletion(record: DecisionRecord, wasTheLast: boolean): void {
    const { namespace = "", uid } = record.metadata;
    this.#audit.post(namespace, {
      type: DELETED,
      id: `${DELETED}:${uid}`,
      data: describe(record, recordId(record.spec)),
    });
    if (wasTheLast) this.#namespaces.delete(namespace);
  }

  async #pastsIn(namespace: string): Promise<Map<string, Past>> {
    const { stored } = await this.#logs.ensure({ namespace, name: AUDIT_LOG });
    const { epoch } = stored.address;
    const known = this.#namespaces.get(namespace);
    if (known?.epoch === epoch) return known.pasts;
    const pasts = readPasts(stored);
    this.#namespaces.set(namespace, { epoch, pasts });
    pasts.catch(() => this.#namespaces.delete(namespace));
    return pasts;
  }
}

/** Whoever reads the audit log may hold no role, so a restricted record appears there only as hashes. */
function describe(
  { metadata, spec }: DecisionRecord,
  id: string,
): z.infer<typeof recorded> & Record<string, unknown> {
  const hashes = { name_hash: digest(metadata.name), id, uid: metadata.uid };
  if (spec.visibleTo?.length) return hashes;
  return {
    ...hashes,
    name: metadata.name,
    record_type: spec.type,
    recorded_by: metadata.annotations?.[RECORDED_BY],
  };
}

async function readPasts(log: StoredLog): Promise<Map<string, Past>> {
  const pasts = new Map<string, Past>();
  for (let start = 0; ; ) {
    const { entries, next, total } = await log.read({ start, type: RECORDED });
    for (const { data, index, hash } of entries) {
      const { name_hash, id, uid } = recorded.parse(data);
      pasts.set(name_hash, { firstId: pasts.get(name_hash)?.firstId ?? id, uid, index, hash });
    }
    if (next >= total) return pasts;
    start = next;
  }
}
