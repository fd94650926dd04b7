// How a path of names becomes an etcd key.

const ROOT = "/tutti/";

/** The key for a path such as `("checkpoints", namespace, name)`. No part can run into its neighbour. */
export function keyOf(...parts: string[]): string {
  if (parts.includes("")) throw new Error(`An etcd key cannot have an empty part: ${JSON.stringify(parts)}`);
  return ROOT + parts.map(encodeURIComponent).join("/");
}

/** What every key below this path starts with, and no other key does. */
export function prefixOf(...parts: string[]): string {
  return `${keyOf(...parts)}/`;
}

/** The inverse of `keyOf`. */
export function partsOf(key: string): string[] {
  return key.slice(ROOT.length).split("/").map(decodeURIComponent);
}

/** The range of one key or, given what `prefixOf` made, of everything below it. */
export function rangeOf(keyOrPrefix: string): { key: Buffer; range_end?: Buffer } {
  const key = Buffer.from(keyOrPrefix);
  // "0" is the character after "/".
  return keyOrPrefix.endsWith("/")
    ? { key, range_end: Buffer.from(`${keyOrPrefix.slice(0, -1)}0`) }
    : { key };
}
