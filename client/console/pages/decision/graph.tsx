import type { JSX } from "preact";
import type { Lineage, RecordRow } from "../../../../core/console/views.ts";
import { Card, toneOf } from "../../components/basics.tsx";
import { Empty } from "../../components/states.tsx";
import { href } from "../../lib/route.ts";
import { layOut } from "./layout.ts";

interface Point {
  x: number;
  y: number;
}

const BOX = { width: 196, height: 70 };
const STEP = { x: 244, y: 92 };

/** How an experiment ended says more than that its record stands. */
export function verdictOf({ outcome, state }: RecordRow): string {
  return state === "Active" ? (outcome ?? state) : state;
}

/** One that skips a column runs in the gap under its row, or it would seem to come from a box on the way. */
function arrow(parent: Point, child: Point): string {
  const gap = STEP.x - BOX.width;
  const bend = (from: Point, to: Point): string =>
    `C${from.x + gap / 2} ${from.y} ${to.x - gap / 2} ${to.y} ${to.x} ${to.y}`;
  const start = { x: parent.x + BOX.width, y: parent.y + BOX.height / 2 };
  const end = { x: child.x - 6, y: child.y + BOX.height / 2 };
  const lane = parent.y + (BOX.height + STEP.y) / 2;
  const exit = { x: child.x - gap, y: lane };
  const route =
    child.x - parent.x === STEP.x
      ? bend(start, end)
      : `${bend(start, { x: start.x + gap, y: lane })}H${exit.x}${bend(exit, end)}`;
  return `M${start.x} ${start.y}${route}h5m-5 -4l5 4l-5 4`;
}

export function Graph({
  lineage,
  namespace,
  focus,
}: {
  lineage: Lineage;
  namespace: string;
  focus: string | undefined;
}): JSX.Element {
  const cells = layOut(lineage);
  const cornerOf = (name: string): Point => {
    const { column = 0, row = 0 } = cells.get(name) ?? {};
    return { x: column * STEP.x, y: row * STEP.y };
  };
  const corners = [...cells.keys()].map(cornerOf);
  const width = Math.max(0, ...corners.map(({ x }) => x)) + BOX.width;
  const height = Math.max(0, ...corners.map(({ y }) => y)) + STEP.y;
  const key = (
    <small class="key">
      <span class="supersedes">superseded by</span> <span class="derived_from">led to</span>{" "}
      <span class="influenced_by">influenced</span>
    </small>
  );
  return (
    <Card title="Provenance" tools={key}>
      {cells.size === 0 ? (
        <Empty title="No record names another yet">
          Link records with <code>spec.provenance</code>, and their history is drawn here.
        </Empty>
      ) : (
        <div class="scroll">
          <div class="graph" style={{ width: `${width}px`, height: `${height}px` }}>
            <svg width={width} height={height} aria-hidden="true">
              {lineage.links.map(({ parent, child, relation }) => (
                <path
                  key={`${parent} ${child} ${relation}`}
                  class={relation}
                  d={arrow(cornerOf(parent), cornerOf(child))}
                />
              ))}
            </svg>
            {lineage.records.map((record) => {
              const { x, y } = cornerOf(record.name);
              return (
                <a
                  key={record.name}
                  class={`record ${toneOf(verdictOf(record))}`}
                  href={href(["decisions", namespace, record.name])}
                  aria-current={record.name === focus}
                  title={record.name}
                  style={{
                    left: `${x}px`,
                    top: `${y}px`,
                    width: `${BOX.width}px`,
                    height: `${BOX.height}px`,
                  }}
                >
                  <small>
                    {record.type} · {verdictOf(record)}
                  </small>
                  <span class="statement">{record.statement}</span>
                </a>
              );
            })}
          </div>
        </div>
      )}
      {lineage.truncated && (
        <p class="muted">Only the nearest records are drawn. Choose one to see those around it.</p>
      )}
    </Card>
  );
}
