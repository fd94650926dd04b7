// What outlives expired entries, so that every proof can still be made: 32 bytes for each.
import { Frontier, type NodeId } from "./merkle.ts";
import { sha256 } from "./sha256.ts";

const TILE_LEVEL = 8;
const TILE_WIDTH = 2 ** TILE_LEVEL;

/** Up to 256 leaf hashes. A full one goes on with the nodes that its last leaf completes above itself. */
export type Tile = Uint8Array[];

export function tileNumber(index: number): number {
  return Math.floor(index / TILE_WIDTH);
}

/** Puts an entry's hashes, by level, in its tile. */
export function addToTile(tile: Tile, index: number, hashes: readonly Uint8Array[]): void {
  const position = index % TILE_WIDTH;
  if (position < tile.length) return;
  if (position > tile.length) throw new Error(`the tile lacks the hashes before entry ${index}`);
  tile.push(...hashes.slice(0, 1), ...hashes.slice(TILE_LEVEL + 1));
}

export function nodeInTile(tile: Tile, { level, last }: NodeId): Uint8Array | undefined {
  if (level > TILE_LEVEL) return tile[TILE_WIDTH + level - TILE_LEVEL - 1];
  const end = (last % TILE_WIDTH) + 1;
  if (end > tile.length) return undefined;
  const subtree = new Frontier(sha256);
  for (const leaf of tile.slice(end - 2 ** level, end)) subtree.append(leaf);
  return subtree.root();
}
