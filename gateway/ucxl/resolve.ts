import { checksumOf } from "../../backends/jetstream/ucxl/layout.ts";
import type { ContentStream, FoundContent } from "../../backends/jetstream/ucxl/stream.ts";
import { messageOf } from "../../core/lib/errors.ts";
import {
  type Address,
  formatAddress,
  PARTS,
  parentsOf,
  pinned,
  timeless,
  versionAt,
} from "../../core/ucxl/address.ts";
import { MAX_CONTENT_BYTES } from "../../core/ucxl/api.ts";
import { inherit } from "../../core/ucxl/inherit.ts";
import { globIn, isWild } from "../../core/ucxl/pattern.ts";
import { GatewayError } from "../http/errors.ts";
import { parseJson } from "../http/json.ts";
import type { Call } from "../http/route.ts";

export interface Resolved extends FoundContent {
  data: Buffer;
  sources?: string[];
}

/** The bytes, their base64, and the reply that holds it. */
const COPIES = 3;
const JSON_CONTENT = /^[\w.-]+\/([\w.-]+\+)?json\b/i;

export function unresolved(address: Address, why = "nothing is stored there", trace?: string): GatewayError {
  return new GatewayError(404, `cannot resolve ${formatAddress(address)}: ${why}`, {
    code: "RESOLUTION_FAILED",
    trace,
  });
}

/** Reads a namespace's content for one call. */
export class Resolver {
  readonly #call: Call;
  readonly #stream: ContentStream | undefined;

  constructor(call: Call, stream: ContentStream | undefined) {
    this.#call = call;
    this.#stream = stream;
  }

  /** What is stored at exactly this address; failing that, the match that was written last. */
  async latest(address: Address): Promise<FoundContent> {
    const found = await this.#find(address);
    if (found) return found;
    const trace = globIn(address) ? undefined : await this.#stream?.deletionOf(address);
    throw unresolved(address, trace && "it was deleted", trace);
  }

  async resolve(address: Address): Promise<Resolved> {
    const latest = await this.latest(address);
    return this.load(latest.address, versionOf(address, latest));
  }

  async load(address: Address, version: number): Promise<Resolved> {
    const stored = await this.#stream?.version(address, version);
    if (stored) this.#call.reserve(stored.description.size * COPIES);
    const data = stored && (await this.#stream?.read(stored));
    if (!stored || !data) throw unresolved(address, "it was deleted");
    return { address, description: stored.description, data };
  }

  /** Merges in the JSON at up to `levels` parent paths. A path with nothing of its own still inherits. */
  async resolveInheriting(address: Address, levels: number): Promise<Resolved> {
    const own = await this.#find(address);
    if (own && !JSON_CONTENT.test(own.description.content_type)) {
      throw new GatewayError(
        422,
        `only JSON can inherit, and ${timeless(own.address)} is ${own.description.content_type}`,
      );
    }
    const parents = globIn(address) && !own ? [] : parentsOf(own?.address ?? address).slice(0, levels);
    const above = (await Promise.all(parents.map(async (parent) => this.#stream?.latest(parent)))).filter(
      (found): found is FoundContent => JSON_CONTENT.test(found?.description.content_type ?? ""),
    );
    const layers = [...(own ? [await this.load(own.address, versionOf(address, own))] : [])];
    const bytes = [...layers, ...above].reduce((sum, { description }) => sum + description.size, 0);
    if (bytes > MAX_CONTENT_BYTES)
      throw new GatewayError(422, "the content and its parents are over 8 MiB together; inherit fewer");
    for (const parent of above) layers.push(await this.load(parent.address, parent.description.version));
    const [nearest] = layers;
    if (!nearest) throw unresolved(address);
    const data = Buffer.from(
      JSON.stringify(layers.map(jsonOf).reduceRight((farther, nearer) => inherit(nearer, farther))),
    );
    return {
      address: own?.address ?? address,
      description: { ...nearest.description, size: data.length, checksum: checksumOf(data) },
      data,
      sources: layers.map((layer) => pinned(layer.address, layer.description.version)),
    };
  }

  async #find(address: Address): Promise<FoundContent | undefined> {
    const stream = this.#stream;
    const glob = globIn(address);
    const exact = glob ? undefined : await stream?.latest(address);
    if (!stream || exact || !(glob || PARTS.some((part) => isWild(address[part])))) return exact;
    const { found, complete } = await stream.discover(address);
    if (!complete) throw new GatewayError(422, "too much could match that address; name more of its parts");
    // To `discover` an empty path is any path. Here it is itself.
    return found.find((match) => address.path !== "" || match.address.path === "");
  }
}

export function versionOf(address: Address, { description: { version: latest } }: FoundContent): number {
  const version = versionAt(address.temporal, latest);
  if (version === undefined) throw unresolved(address, `its versions run from 1 to ${latest}`);
  return version;
}

function jsonOf({ address, data }: Resolved): unknown {
  try {
    return parseJson(data);
  } catch (error) {
    throw new GatewayError(422, `${timeless(address)} cannot be merged: ${messageOf(error)}`);
  }
}
