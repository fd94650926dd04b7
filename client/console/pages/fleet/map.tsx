import { Component, type JSX } from "preact";
import type { MapNode } from "../../../../core/console/views.ts";
import { shortDomain, sum } from "../../lib/format.ts";
import { adjust } from "../../lib/place.ts";
import { type Rack, wekaTrouble } from "./paint.ts";

interface TrayProps {
  name: string;
  /** The class of each GPU, with commas between. */
  cells: string;
  weka: string;
  label: string;
  selected: boolean;
  /** The map is one stop for Tab, and arrows move within it. */
  reachable: boolean;
}

/** A node. Its props are plain values, so that of a thousand only those that changed are drawn again. */
class Tray extends Component<TrayProps> {
  override shouldComponentUpdate(next: TrayProps): boolean {
    return (Object.keys(next) as (keyof TrayProps)[]).some((key) => next[key] !== this.props[key]);
  }

  render({ name, cells, weka, label, selected, reachable }: TrayProps): JSX.Element {
    return (
      <button
        type="button"
        class={`tray ${weka}`}
        title={label}
        aria-label={label}
        aria-pressed={selected}
        tabIndex={reachable ? 0 : -1}
        onClick={() => adjust({ node: selected ? undefined : name })}
      >
        {cells.split(",").map((cell) => (
          <i class={cell} />
        ))}
      </button>
    );
  }
}

export function usedOn({ shares }: MapNode): number {
  return sum(shares, ({ gpus }) => gpus);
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

function wekaClass(node: MapNode): string {
  if (wekaTrouble(node)) return "weka-bad";
  return Object.keys(node.weka).length > 0 ? "weka-good" : "";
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
  cellsOf(node: MapNode): string;
  selected: string | undefined;
}

export function FleetMap({ blocks, cellsOf, selected }: Props): JSX.Element {
  const racks = blocks.flatMap(([, members]) => members);
  const entrance = selected ?? racks[0]?.nodes[0]?.name;
  const scale = racks.length > 24 ? "dense" : racks.length > 5 ? "" : "roomy";
  return (
    <div class={`map ${scale}`} role="toolbar" aria-label="Nodes" onKeyDown={moveFocus}>
      {blocks.map(([title, members]) => (
        <div class="block" key={title}>
          <h3>{title}</h3>
          {members.map(({ key, domain, model, nodes }) => (
            <div class={domain ? "rack" : "rack loose"} key={key}>
              <b title={domain}>{domain ? shortDomain(domain) : "No rack"}</b>
              <small>
                <span class="model">{model}</span> {sum(nodes, usedOn)}/{sum(nodes, ({ gpus }) => gpus)}
              </small>
              <div class="trays">
                {nodes.map((node) => (
                  <Tray
                    key={node.name}
                    name={node.name}
                    cells={cellsOf(node)}
                    weka={wekaClass(node)}
                    label={describe(node)}
                    selected={node.name === selected}
                    reachable={node.name === entrance}
                  />
                ))}
              </div>
            </div>
          ))}
        </div>
      ))}
    </div>
  );
}
