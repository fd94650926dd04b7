import type { StreamInfo } from "@nats-io/jetstream";
import { type Address, AddressError, isOwn } from "../../../core/ucxl/address.ts";
import { type Description, MAX_CONTENT_BYTES } from "../../../core/ucxl/api.ts";
import { ContentError } from "../../../core/ucxl/errors.ts";
import { globIn } from "../../../core/ucxl/pattern.ts";
import type { Namespace } from "../../../crds/kubernetes/builtin.ts";
import type { Nats } from "../connection.ts";
import { ContentProvisioner } from "./provision.ts";
import { ContentStream, type NewContent } from "./stream.ts";

const MAX_LABEL_BYTES = 4096;
const MEDIA_TYPE = /^[\w.+-]+\/[\w.+-]+(\s*;[\x20-\x7e]*)?$/;

interface Options {
  nats: Nats;
  namespaceOf(name: string): Promise<Namespace | undefined>;
  /** For each namespace. It is not NATS' own limit, which would set that much disk aside. */
  quotaBytes: number;
}

/** Versioned content by UCXL address. The caller has checked RBAC. */
export class ContentStore {
  readonly quotaBytes: number;
  readonly #nats: Nats;
  readonly #streams: ContentProvisioner;

  constructor({ nats, namespaceOf, quotaBytes }: Options) {
    this.quotaBytes = quotaBytes;
    this.#nats = nats;
    this.#streams = new ContentProvisioner(nats, namespaceOf);
  }

  get connected(): boolean {
    return this.#nats.connected;
  }

  /** Undefined while the namespace has stored nothing. */
  async stream(namespace: string): Promise<ContentStream | undefined> {
    return (await this.#streams.open(namespace)) && new ContentStream(this.#nats, namespace);
  }

  info(namespace: string): Promise<StreamInfo | undefined> {
    return this.#streams.open(namespace);
  }

  async put(namespace: string, address: Address, content: NewContent): Promise<Description> {
    requireWritable(address);
    const { data, content_type, author, metadata } = content;
    if (data.length > MAX_CONTENT_BYTES)
      throw new ContentError("too-large", "the content is over the limit of 8 MiB");
    if (Buffer.byteLength(JSON.stringify([content_type, author, metadata])) > MAX_LABEL_BYTES) {
      throw new ContentError(
        "too-large",
        "the type, author and metadata are over the limit of 4 KiB together",
      );
    }
    if (!MEDIA_TYPE.test(content_type))
      throw new ContentError("invalid", "the content type must be one such as text/plain");
    const used = (await this.#streams.ensure(namespace))?.state.bytes ?? 0;
    if (used + data.length > this.quotaBytes) {
      throw new ContentError(
        "full",
        `the namespace holds ${used} bytes of the ${this.quotaBytes} that it may; delete some content, or raise contents.quota`,
      );
    }
    return new ContentStream(this.#nats, namespace).put(address, content);
  }
}

/** A write names one address, and all of its versions. */
export function requireWritable(address: Address): void {
  const glob = globIn(address);
  if (glob) throw new AddressError(glob, `the ${glob} has a *, and a write needs one exact address`);
  if (isOwn(address))
    throw new AddressError(
      "agent",
      "the agent tutti stands for Tutti's own objects, which are read-only here",
    );
  if (address.temporal.type !== "latest") {
    throw new AddressError(
      "temporal_segment",
      "a stored version never changes: leave out the temporal segment",
    );
  }
}
