import type { JSX } from "preact";
import type { Listing, LogRow } from "../../../../core/console/views.ts";
import { Badge, Card, Heading, NameCell, Rest, Table } from "../../components/basics.tsx";
import { Empty, Loaded } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { bytes, number } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import type { Route } from "../../lib/route.ts";

export function LogsPage({ query: { namespace } }: Pick<Route, "query">): JSX.Element {
  const live = useLive<Listing<LogRow>>(view(["logs"], { namespace }), { everyMs: 2000 });
  return (
    <>
      <Heading title="Logs" />
      <Card title="Append-only, hash-chained and signed">
        <Loaded live={live}>
          {(logs) =>
            logs.total > 0 ? (
              <>
                <Table columns={["Log", "State", "Entries", "Size", "Notes"]}>
                  {logs.items.map((log) => (
                    <tr key={`${log.namespace}/${log.name}`}>
                      <NameCell {...log} page="logs" />
                      <td>
                        <Badge word={log.trouble?.reason ?? "Ready"} />
                      </td>
                      <td>{number(log.entries)}</td>
                      <td>{bytes(log.bytes)}</td>
                      <td class="wide muted">
                        {log.trouble?.message ?? (log.source && `A copy of ${log.source}`)}
                      </td>
                    </tr>
                  ))}
                </Table>
                <Rest of={logs} />
              </>
            ) : (
              <Empty title="No Logs that you may list">
                Apply a Log. Tutti makes tutti-audit in a namespace as soon as something happens there.
              </Empty>
            )
          }
        </Loaded>
      </Card>
    </>
  );
}
