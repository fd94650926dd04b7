import type { JSX } from "preact";
import { useCallback, useMemo, useRef } from "preact/hooks";
import type { MapNode } from "../../../../core/console/views.ts";
import { sumOf } from "../../../../core/lib/collections.ts";
import { Card, Choice, Heading, Rest } from "../../components/basics.tsx";
import { Empty, Loaded } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { counted, number } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { adjust, href, type Route } from "../../lib/route.ts";
import { FleetMap, usedOn } from "./map.tsx";
import { NodePanel } from "./node.tsx";
import {
  arrange,
  assignColours,
  COLOUR_BY,
  type ColourBy,
  type Group,
  groupsOn,
  legendOf,
  wekaTrouble,
} from "./paint.ts";

const LEGEND_LINES = 20;

export function FleetPage({ query }: Pick<Route, "query">): JSX.Element {
  const live = useLive<MapNode[]>(view(["fleet"]));
  const colourBy = query.by === "queue" || query.by === "health" ? query.by : "job";
  return (
    <>
      <Heading title="Fleet">
        <div class="tools">
          <small>Colour by</small>
          <Choice
            label="Colour by"
            options={COLOUR_BY}
            value={colourBy}
            onChoose={(by) => adjust({ by, only: undefined })}
          />
        </div>
      </Heading>
      <Loaded live={live}>
        {(nodes) =>
          nodes.length > 0 ? (
            <Fleet nodes={nodes} colourBy={colourBy} query={query} />
          ) : (
            <Empty title="No node has GPUs">
              A node appears once a device plugin offers its GPUs. <code>tutti doctor</code> checks the node
              agents.
            </Empty>
          )
        }
      </Loaded>
    </>
  );
}

function Fleet({
  nodes,
  colourBy,
  query,
}: { nodes: MapNode[]; colourBy: ColourBy } & Pick<Route, "query">): JSX.Element {
  const blocks = useMemo(() => arrange(nodes), [nodes]);
  const totals = useMemo(() => <Totals nodes={nodes} />, [nodes]);
  const groups = useMemo(
    () => new Map(nodes.map((node) => [node, groupsOn(node, colourBy)])),
    [nodes, colourBy],
  );
  const legend = useMemo(() => legendOf(groups.values()), [groups]);
  // Each way of colouring keeps its own, so that a job is the same colour on the way back.
  const palettes = useRef<Partial<Record<ColourBy, Map<string, string>>>>({}).current;
  const only = legend.find(({ key }) => key === query.only)?.key;
  const classes = useMemo(() => {
    const colours = assignColours(
      palettes[colourBy] ?? new Map(),
      legend.map(({ key }) => key),
    );
    palettes[colourBy] = colours;
    const faded = ({ key, job }: Group): boolean =>
      only ? key !== only : Boolean(job && query.namespace && job.namespace !== query.namespace);
    return new Map(
      legend.map((group) => [group.key, `${colours.get(group.key)}${faded(group) ? " faded" : ""}`]),
    );
  }, [legend, only, query.namespace]);
  const looksOf = useCallback(
    (node: MapNode) => (groups.get(node) ?? []).map(({ key }) => classes.get(key) ?? ""),
    [classes],
  );
  const selected = nodes.find(({ name }) => name === query.node);
  const owners = legend.filter(({ key }) => key.includes("/"));
  const listed = owners.slice(0, LEGEND_LINES);

  return (
    <>
      {totals}
      <div class="split">
        <Card title={counted(nodes.length, "node")} tools={<WekaKey />}>
          <FleetMap blocks={blocks} selected={selected?.name} looksOf={looksOf} />
        </Card>
        <div class="stack sticky">
          {selected && <NodePanel node={selected} />}
          <Card title={`GPUs by ${colourBy}`}>
            <ul class="legend">
              {[...listed, ...legend.filter(({ key }) => !key.includes("/"))].map((group) => (
                <li key={group.key}>
                  <button
                    type="button"
                    aria-pressed={group.key === only}
                    title={group.job?.namespace}
                    onClick={() => adjust({ only: group.key === only ? undefined : group.key })}
                  >
                    <i class={`swatch ${classes.get(group.key)}`} /> <span>{group.label}</span>{" "}
                    {number(group.gpus)}
                  </button>
                  {group.job && (
                    <a
                      class="onward"
                      href={href(["jobs", group.job.namespace, group.job.name])}
                      aria-label={`Open ${group.label}`}
                    >
                      ›
                    </a>
                  )}
                </li>
              ))}
            </ul>
            <Rest of={{ items: listed, total: owners.length }} />
          </Card>
        </div>
      </div>
    </>
  );
}

function WekaKey(): JSX.Element {
  return (
    <small class="key">
      <span class="weka-good">Weka ready</span> <span class="weka-bad">Weka not ready</span>
    </small>
  );
}

function Totals({ nodes }: { nodes: MapNode[] }): JSX.Element {
  const gpus = sumOf(nodes, (node) => node.gpus);
  const used = sumOf(nodes, usedOn);
  const ready = nodes.filter(({ state }) => state === "Ready");
  const free = sumOf(ready, (node) => Math.max(0, node.gpus - node.faulty.length - usedOn(node)));
  const faulty = sumOf(nodes, (node) => node.faulty.length);
  const out = nodes.length - ready.length;
  const weka = nodes.filter(wekaTrouble).length;
  const totals = [
    { name: "GPUs in use", value: used, note: `of ${number(gpus)} · ${Math.round((100 * used) / gpus)}%` },
    { name: "Free", value: free, note: "on ready nodes" },
    { name: "Faulty GPUs", value: faulty, alarming: true },
    { name: "Cordoned or not ready", value: out, note: out === 1 ? "node" : "nodes", alarming: true },
    { name: "Weka not ready", value: weka, note: weka === 1 ? "node" : "nodes", alarming: true },
  ];
  return (
    <dl class="totals">
      {totals.map(({ name, value, note, alarming }) => (
        <div class="card" key={name}>
          <dt>{name}</dt>
          <dd>
            <b class={alarming && value > 0 ? "alarming" : ""}>{number(value)}</b> {note}
          </dd>
        </div>
      ))}
    </dl>
  );
}
