import type { z } from "zod";
import * as api from "../../core/decision/api.ts";
import type { DecisionDraft } from "../../crds/schemas/decision.ts";
import type { Connection } from "./connection.ts";
import { path } from "./transport.ts";

export interface ReadOptions {
  /** Reads as this one of the caller's roles. Default: as all of them. */
  role?: string | undefined;
}

export interface WalkOptions extends ReadOptions {
  /** Default: upstream, to the ancestors. */
  direction?: "upstream" | "downstream" | undefined;
  maxHops?: number | undefined;
  /** Lists only records in these states. */
  states?: string[] | undefined;
}

export interface BundleOptions extends ReadOptions {
  /** A record's name or id. Give this, `query` or both. */
  start?: string | undefined;
  query?: string | undefined;
  maxHops?: number | undefined;
  topK?: number | undefined;
  includeFullRecords?: boolean | undefined;
  /** Default true: credentials in the text are masked. */
  redaction?: boolean | undefined;
}

/** The namespace's DecisionRecords, as far as the caller's roles may see them. */
export class Decisions {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Makes a record. It is safe to retry: the same content gets the same name. */
  record(spec: DecisionDraft, name?: string): Promise<api.StoredReply> {
    return this.#post(api.storedReply, "", { name, spec });
  }

  get(nameOrId: string, { role }: ReadOptions = {}): Promise<api.RecordReply> {
    const { transport, namespace } = this.#connection;
    const target = path`/v1/namespaces/${namespace}/decisions/${nameOrId}`;
    return transport.json(api.recordReply, { method: "GET", path: target, query: { role } });
  }

  walk(start: string, { direction, maxHops, states, role }: WalkOptions = {}): Promise<api.WalkReply> {
    return this.#post(api.walkReply, "/walk", {
      start_id: start,
      direction,
      max_hops: maxHops,
      filter_state: states,
      role,
    });
  }

  /** Whether an idea was rejected, superseded or failed before. */
  check(query: string, { role }: ReadOptions = {}): Promise<api.CheckReply> {
    return this.#post(api.checkReply, "/check", { query, role });
  }

  /** A signed briefing, small enough for a model's context. */
  bundle({
    start,
    query,
    maxHops,
    topK,
    includeFullRecords,
    redaction,
    role,
  }: BundleOptions): Promise<api.Bundle> {
    const body = {
      start_id: start,
      query,
      max_hops: maxHops,
      top_k: topK,
      include_full_dr: includeFullRecords,
      redaction,
      role,
    };
    return this.#post(api.bundleReply, "/bundle", body);
  }

  #post<Reply>(reply: z.ZodType<Reply>, suffix: string, body: object): Promise<Reply> {
    const { transport, namespace } = this.#connection;
    return transport.json(reply, {
      method: "POST",
      path: path`/v1/namespaces/${namespace}/decisions` + suffix,
      body,
    });
  }
}
