import { z } from "zod";
import type { ObjectRef } from "../../../crds/kubernetes/resource.ts";
import type { Etcd } from "../client.ts";
import { keyOf, partsOf, prefixOf } from "../keys.ts";
import { decodeRecord, encodeRecord } from "../records.ts";
import { put, remove } from "../transaction.ts";

const AREA = "peer-positions";
const PositionRecord = z.object({ reading: z.string(), next: z.int().min(0) });

/** How far each Peer has got in its `sourceLog`. `reading` names that Peer and that Log; any other starts at 0. */
export class ReplayPositions {
  readonly #etcd: Etcd;

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  async load(peer: ObjectRef, reading: string): Promise<number> {
    const entry = await this.#etcd.get(keyFor(peer));
    const position = entry && decodeRecord(PositionRecord, entry);
    return position?.reading === reading ? position.next : 0;
  }

  async save(peer: ObjectRef, reading: string, next: number): Promise<void> {
    await this.#etcd.transact({ apply: [put(keyFor(peer), encodeRecord({ reading, next }))] });
  }

  async forget(peer: ObjectRef): Promise<void> {
    await this.#etcd.transact({ apply: [remove(keyFor(peer))] });
  }

  async peers(): Promise<ObjectRef[]> {
    const { entries } = await this.#etcd.list(prefixOf(AREA));
    return entries.map(({ key }) => partsOf(key)).map(([, namespace, name = ""]) => ({ namespace, name }));
  }
}

function keyFor({ namespace = "", name }: ObjectRef): string {
  return keyOf(AREA, namespace, name);
}
