import type { JSX } from "preact";
import type { MapNode, NodeDetail } from "../../../../core/console/views.ts";
import type { Inventory } from "../../../../crds/schemas/node-inventory.ts";
import { Badge, Card, Facts } from "../../components/basics.tsx";
import { Close } from "../../components/close.tsx";
import { Loaded } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { bytes, counted } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { href } from "../../lib/route.ts";

export function NodePanel({ node }: { node: MapNode }): JSX.Element {
  const live = useLive<NodeDetail>(view(["nodes", node.name]), { everyMs: 3000 });
  const close = <Close param="node" />;
  const users = node.shares.map(({ job, gpus }) => (
    <div key={job?.name}>
      {job ? <a href={href(["jobs", job.namespace, job.name])}>{job.name}</a> : "Other workloads"} ·{" "}
      {counted(gpus, "GPU")}
    </div>
  ));
  return (
    <Card title={node.name} tools={close}>
      <Facts
        of={{
          State: <Badge word={node.state} />,
          Model: node.model,
          Rack: node.rack,
          Block: node.block,
          "Used by": users.length > 0 ? users : "Nothing",
        }}
      />
      <Loaded live={live}>
        {({ inventory }) =>
          inventory ? (
            <Hardware {...inventory} />
          ) : (
            <p class="muted">Tutti's node agent reports nothing from this node.</p>
          )
        }
      </Loaded>
    </Card>
  );
}

function Hardware({ driver, gpus, filesystems }: Inventory): JSX.Element {
  return (
    <>
      <h3>GPUs{driver.version && `, driver ${driver.version}`}</h3>
      {driver.error && <p class="notice bad">{driver.error}</p>}
      <ul class="rows">
        {gpus.map(({ index, uuid, memoryMib = 0, nvlinks, fault }) => (
          <li key={uuid} title={uuid}>
            <span>
              <b>#{index}</b>{" "}
              <span class="muted">
                {bytes(memoryMib * 2 ** 20)} · {nvlinks.active}/{nvlinks.total} links
              </span>
            </span>
            <Badge word={fault ? "Faulty" : "Healthy"} tone={fault ? "bad" : "good"} />
            {fault && <small>{fault.message}</small>}
          </li>
        ))}
      </ul>
      {filesystems.length > 0 && <h3>Weka</h3>}
      <ul class="rows">
        {filesystems.map(({ name, state, message }) => (
          <li key={name}>
            {name} <Badge word={state} /> {message && <small>{message}</small>}
          </li>
        ))}
      </ul>
    </>
  );
}
