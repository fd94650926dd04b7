import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { parseAllDocuments } from "yaml";
import { z } from "zod";

const manifest = z.looseObject({
  kind: z.string(),
  metadata: z.looseObject({ name: z.string().optional(), namespace: z.string().optional() }).optional(),
  items: z.array(z.unknown()).optional(),
});
export type FileManifest = z.infer<typeof manifest>;

export const AS_KUBECTL = { version: "1.1", customTags: withoutTimes } as const;

/** A file's bytes, or those of standard input for `-`. */
export function readInput(file: string): Promise<Buffer> {
  // Node does not name the path when it is a folder's.
  const named = (error: Error): Promise<never> => Promise.reject(Object.assign(error, { path: file }));
  return file === "-" ? buffer(process.stdin) : readFile(file).catch(named);
}

/** The objects in YAML or JSON, read as kubectl reads them: YAML 1.1, several documents, Lists, and UTF-16 too. */
export function parseManifests(bytes: Buffer, file: string): FileManifest[] {
  const documents = parseAllDocuments(decode(bytes, file), AS_KUBECTL);
  return documents.flatMap((document) => {
    const [error] = document.errors;
    if (error) throw new Error(`${file}: ${error.message.replace(/:?\n.*/s, "")}`);
    return objectsIn(document.toJS(), file);
  });
}

/** To Kubernetes, 2026-01-01 and 12:30 are strings. */
function withoutTimes<Tag>(tags: Tag[]): Tag[] {
  return tags.filter((tag) => {
    const { tag: name, format } = tag as { tag?: string; format?: string };
    return format !== "TIME" && !name?.endsWith(":timestamp");
  });
}

function objectsIn(value: unknown, file: string): FileManifest[] {
  if (value === null) return [];
  const object = manifest.safeParse(value).data;
  if (!object) throw new Error(`${file}: a document is not a Kubernetes object, with a kind and metadata`);
  return object.kind.endsWith("List")
    ? (object.items ?? []).flatMap((item) => objectsIn(item, file))
    : [object];
}

function decode(bytes: Buffer, file: string): string {
  const mark = bytes.subarray(0, 2).toString("hex");
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[mark] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes("\0")) return text.replace(/\r\n?/g, "\n");
  } catch {
    // Reported below.
  }
  throw new Error(`${file} is not UTF-8, nor UTF-16 with a byte-order mark: save it as UTF-8`);
}
