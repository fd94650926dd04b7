import { realpathSync, renameSync, statSync, writeFileSync } from "node:fs";
import { type Document, parseAllDocuments, stringify } from "yaml";
import { z } from "zod";
import { withoutDefaults } from "../../../core/decision/id.ts";
import { describeIssues } from "../../../core/lib/errors.ts";
import { objectName } from "../../../crds/fields.ts";
import {
  type DecisionDraft,
  type DecisionSpec,
  decisionRecords,
  decisionSpec,
} from "../../../crds/schemas/decision.ts";
import { AS_KUBECTL } from "../manifests.ts";
import { readAs } from "./text.ts";

export interface RecordInFile {
  name: string;
  namespace: string | undefined;
  spec: DecisionSpec;
  set(field: keyof DecisionSpec, value: unknown): void;
}

/** kubectl reads YAML 1.1, where `no` and `010` are not text unless they are quoted. */
const YAML = { version: "1.1", lineWidth: 0 } as const;

/** Room for all that `import` makes of a large folder. */
const MAX_MIB = 16;

const container = z.object({ kind: z.string(), items: z.array(z.unknown()).catch([]) });
const manifest = z.object({
  metadata: z.object({ name: objectName, namespace: z.string().nullish() }),
  spec: z.preprocess((spec) => withoutDefaults(spec as DecisionDraft), decisionSpec),
});

/** Checks a record as the API server would, and gives its manifest. */
export function manifestOf(
  metadata: { name: string; namespace?: string | undefined },
  spec: DecisionDraft,
): { metadata: typeof metadata; spec: DecisionDraft } {
  const checked = manifest.safeParse({ metadata, spec });
  if (!checked.success) throw new Error(describeIssues(checked.error));
  const { apiVersion, kind } = decisionRecords;
  const typed = { apiVersion, kind, metadata, spec: withoutDefaults(spec) };
  return typed;
}

export function toYaml(value: object): string {
  return `---\n${stringify(value, YAML)}`;
}

/** The records in a YAML file, to be changed in place with its comments and its other objects kept. */
export class ManifestFile {
  readonly records: RecordInFile[];
  readonly #file: string;
  readonly #documents: Document[];
  readonly #newline: string;

  constructor(file: string, name?: string) {
    this.#file = file;
    const text = readAs(file, String, { maxMiB: MAX_MIB });
    this.#newline = text.includes("\r\n") ? "\r\n" : "\n";
    this.#documents = parseAllDocuments(text.replace(/\r\n?/g, "\n"), AS_KUBECTL);
    this.records = this.#documents
      .flatMap((document) => this.#recordsIn(document))
      .filter((record) => !name || record.name === name);
    if (this.records.length === 0)
      throw new Error(`${file}: it holds no DecisionRecord${name ? ` named ${name}` : ""}`);
  }

  only(): RecordInFile {
    const [record, ...others] = this.records;
    if (record && others.length === 0) return record;
    throw new Error(`${this.#file} holds ${this.records.length} records: choose one with --name`);
  }

  /** All at once, so that an interruption cannot leave half a file. */
  save(): void {
    const file = realpathSync(this.#file);
    const text =
      file.endsWith(".json") && this.#documents.length === 1
        ? `${JSON.stringify(this.#documents[0], null, 2)}\n`
        : this.#documents
            .map((document) => document.toString({ lineWidth: 0, flowCollectionPadding: false }))
            .join("");
    const draft = `${file}.${process.pid}.tmp`;
    writeFileSync(draft, text.replaceAll("\n", this.#newline), { mode: statSync(file).mode });
    renameSync(draft, file);
  }

  #recordsIn(document: Document): RecordInFile[] {
    const [problem] = document.errors;
    if (problem) throw new Error(`${this.#file}: ${problem.message.split("\n", 1)[0]}`);
    const visit = (object: unknown, place: (string | number)[]): RecordInFile[] => {
      const { kind = "", items = [] } = container.safeParse(object).data ?? {};
      if (kind.endsWith("List"))
        return items.flatMap((item, index) => visit(item, [...place, "items", index]));
      if (kind !== decisionRecords.kind) return [];
      const parsed = manifest.safeParse(object);
      if (!parsed.success) throw new Error(`${this.#file}: ${describeIssues(parsed.error)}`);
      const { metadata, spec } = parsed.data;
      const set: RecordInFile["set"] = (field, value) =>
        document.setIn([...place, "spec", field], document.createNode(value));
      return [{ name: metadata.name, namespace: metadata.namespace || undefined, spec, set }];
    };
    return visit(document.toJS(), []);
  }
}
