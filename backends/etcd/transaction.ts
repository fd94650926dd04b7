// The conditions and operations that an etcd transaction is made of.
import type { ICompare, IKeyValue, IRequestOp } from "etcd3";
import { rangeOf } from "./keys.ts";

export interface Entry {
  key: string;
  value: string;
  createRevision: number;
  modRevision: number;
  /** The etcd lease whose end deletes the key. */
  leaseId?: string;
}

export interface Transaction {
  when?: ICompare[];
  apply: IRequestOp[];
  otherwise?: IRequestOp[];
}

export interface Outcome {
  succeeded: boolean;
  revision: number;
  /** For each operation of the branch that ran, what it read or deleted. */
  results: Entry[][];
}

/** The key was last written at this revision; 0 means that it does not exist. */
export function unchanged(key: string, modRevision: number): ICompare {
  return { ...rangeOf(key), target: "Mod", result: "Equal", mod_revision: modRevision };
}

export function present(key: string): ICompare {
  return { ...rangeOf(key), target: "Mod", result: "Greater", mod_revision: 0 };
}

/** Nothing below the prefix was written after this revision. Deletions do not count. */
export function nothingAfter(prefix: string, revision: number): ICompare {
  return { ...rangeOf(prefix), target: "Mod", result: "Less", mod_revision: revision + 1 };
}

export function put(key: string, value: string, leaseId?: string): IRequestOp {
  return { request_put: { key: Buffer.from(key), value: Buffer.from(value), lease: leaseId } };
}

export function remove(keyOrPrefix: string): IRequestOp {
  return { request_delete_range: { ...rangeOf(keyOrPrefix), prev_kv: true } };
}

export function read(keyOrPrefix: string): IRequestOp {
  return { request_range: rangeOf(keyOrPrefix) };
}

export function entryOf({ key, value, create_revision, mod_revision, lease }: IKeyValue): Entry {
  return {
    key: key.toString(),
    value: value.toString(),
    createRevision: Number(create_revision),
    modRevision: Number(mod_revision),
    leaseId: lease === "0" ? undefined : lease,
  };
}
