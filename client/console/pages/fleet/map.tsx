import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import type { MapNode } from "../../../../core/console/views.ts";
import { sumOf } from "../../../../core/lib/collections.ts";
import { shortDomain } from "../../lib/format.ts";
import { adjust } from "../../lib/route.ts";
import { type Rack, wekaTrouble } from "./paint.ts";
import { GUTTER, type Scale, scaleFor, shapesOf } from "./shapes.ts";

export function usedOn({ shares }: MapNode): number {
  return sumOf(shares, ({ gpus }) => gpus);
}

function describe(node: MapNode): string {
  return [
    `${node.name}: ${usedOn(node)} of ${node.gpus} GPUs in use`,
    ...node.shares.flatMap(({ job }) => job?.name ?? []),
    ...(node.state === "Ready" ? [] : [node.state]),
    ...(node.faulty.length > 0 ? [`${node.faulty.length} faulty`] : []),
    ...(wekaTrouble(node) ? ["Weka not ready"] : []),
  ].join(", ");
}

function moveFocus(event: KeyboardEvent): void {
  const tray = event.target as HTMLElement;
  const racks = [...document.querySelectorAll(".trays")];
  const [across, down] =
    { ArrowUp: [0, -1], ArrowDown: [0, 1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] }[event.key] ?? [];
  if (event.key === "Escape") adjust({ node: undefined });
  if (across === undefined || down === undefined || !tray.parentElement) return;
  event.preventDefault();
  const trays = racks[racks.indexOf(tray.parentElement) + across]?.children ?? [];
  const row = [...tray.parentElement.children].indexOf(tray) + down;
  (trays[Math.min(row, trays.length - 1)] as HTMLElement | undefined)?.focus();
}

interface Props {
  blocks: [string, Rack[]][];
  /** The class of each of a node's GPUs. While it is the same function, they are not drawn again. */
  looksOf(node: MapNode): string[];
  selected: string | undefined;
}

interface RackProps extends Pick<Props, "looksOf" | "selected"> {
  rack: Rack;
  scale: Scale;
  /** The map is one stop for Tab, and arrows move within it. */
  entrance: string | undefined;
}

/** A picture, under a clear button for each node. Preact skips an element that it is given again. */
function RackView({ rack, scale, looksOf, ...chosen }: RackProps): JSX.Element {
  const { domain, model, nodes } = rack;
  const [selected, entrance] = [chosen.selected, chosen.entrance].map(
    (wanted) => nodes.find(({ name }) => name === wanted)?.name,
  );
  const picture = useMemo(
    () => (
      <svg width={scale.width + GUTTER} height={nodes.length * scale.row} aria-hidden="true">
        {[...shapesOf(nodes, scale, looksOf)].map(([look, path]) => (
          <path class={look} d={path} />
        ))}
      </svg>
    ),
    [nodes, scale.name, looksOf],
  );
  const labels = useMemo(
    () => (
      <>
        <b title={domain}>{domain ? shortDomain(domain) : "No rack"}</b>
        <small>
          <span class="model">{model}</span> {sumOf(nodes, usedOn)}/{sumOf(nodes, ({ gpus }) => gpus)}
        </small>
        <div class="trays">
          {nodes.map((node) => (
            <button
              type="button"
              key={node.name}
              class="tray"
              name={node.name}
              aria-label={describe(node)}
              aria-pressed={node.name === selected}
              tabIndex={node.name === entrance ? 0 : -1}
            />
          ))}
        </div>
      </>
    ),
    [nodes, selected, entrance],
  );
  return (
    <div class={domain ? "rack" : "rack loose"}>
      {labels}
      {picture}
    </div>
  );
}

function toggle({ target }: Event): void {
  if (target instanceof HTMLButtonElement)
    adjust({ node: target.ariaPressed === "true" ? undefined : target.name });
}

function giveTooltip({ target }: Event): void {
  if (target instanceof HTMLButtonElement) target.title = target.ariaLabel ?? "";
}

/** Trouble has a pattern as well as a colour. */
const PATTERNS = (
  <svg class="patterns" aria-hidden="true">
    {Object.entries({ faulty: -45, cordoned: 45, down: 45 }).map(([look, angle]) => (
      <pattern
        id={look}
        width="5"
        height="5"
        patternUnits="userSpaceOnUse"
        patternTransform={`rotate(${angle})`}
      >
        <path class={`${look} ground`} d="M0 0h5v5h-5z" />
        <path class={`${look} stripe`} d="M0 0h2v5h-2z" />
      </pattern>
    ))}
  </svg>
);

export function FleetMap({ blocks, looksOf, selected }: Props): JSX.Element {
  const racks = blocks.flatMap(([, members]) => members);
  const scale = scaleFor(racks.length);
  const shared = { scale, looksOf, selected, entrance: selected ?? racks[0]?.nodes[0]?.name };
  return (
    <div
      class={`map ${scale.name}`}
      style={{ "--picture": `${scale.width + GUTTER}px`, "--tray": `${scale.row}px` }}
      role="toolbar"
      aria-label="Nodes"
      onKeyDown={moveFocus}
      onClick={toggle}
      onPointerOver={giveTooltip}
    >
      {PATTERNS}
      {blocks.map(([title, members]) => (
        <div class="block" key={title}>
          <h3>{title}</h3>
          {members.map((rack) => (
            <RackView key={rack.key} rack={rack} {...shared} />
          ))}
        </div>
      ))}
    </div>
  );
}
