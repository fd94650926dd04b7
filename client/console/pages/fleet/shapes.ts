// A rack as a few SVG paths, one for each look. With an element for each GPU, every change took several frames to paint.
import type { MapNode } from "../../../../core/console/views.ts";
import { wekaTrouble } from "./paint.ts";

/** In pixels. Eight GPUs divide `width` evenly. */
export interface Scale {
  name: "roomy" | "normal" | "dense";
  width: number;
  row: number;
  radius: number;
}

/** Beside a node's GPUs, for the state of its filesystems. */
export const GUTTER = 9;

export function scaleFor(racks: number): Scale {
  if (racks > 24) return { name: "dense", width: 40, row: 8, radius: 0 };
  return racks > 5
    ? { name: "normal", width: 64, row: 13, radius: 2 }
    : { name: "roomy", width: 120, row: 20, radius: 2 };
}

/** From its top left corner. */
function box(width: number, height: number, radius: number): string {
  if (radius === 0 || width <= 2 * radius) return `h${width}v${height}h${-width}z`;
  const [across, down] = [width - 2 * radius, height - 2 * radius];
  const turn = (x: number, y: number): string => `a${radius} ${radius} 0 0 1 ${x * radius} ${y * radius}`;
  return `m${radius} 0h${across}${turn(1, 1)}v${down}${turn(-1, 1)}h${-across}${turn(-1, -1)}v${-down}${turn(1, -1)}z`;
}

/** Path data by class. `looksOf` gives the class of each of a node's GPUs. */
export function shapesOf(
  nodes: MapNode[],
  { width, row, radius }: Scale,
  looksOf: (node: MapNode) => string[],
): Map<string, string> {
  const paths = new Map<string, string>();
  const add = (look: string, x: number, y: number, shape: string): void => {
    paths.set(look, `${paths.get(look) ?? ""}M${x} ${y}${shape}`);
  };
  for (const [index, node] of nodes.entries()) {
    const looks = looksOf(node);
    const step = width / looks.length;
    const cell = box(step > 2 ? step - 1 : step, row - 2, radius);
    for (const [place, look] of looks.entries()) add(look, 1 + place * step, index * row + 1, cell);
    const middle = (index + 0.5) * row;
    if (wekaTrouble(node)) add("weka-bad", width + 1, middle - 3.5, box(7, 7, 0));
    else if (Object.keys(node.weka).length > 0)
      add("weka-good", width + 2, middle, "a2.5 2.5 0 0 1 5 0a2.5 2.5 0 0 1 -5 0");
  }
  return paths;
}
