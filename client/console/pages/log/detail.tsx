import type { JSX } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import type { LogRow, Named } from "../../../../core/console/views.ts";
import type { EntryPage } from "../../../../core/log/api.ts";
import type { Entry } from "../../../../core/log/entry.ts";
import { ownAddress } from "../../../../core/ucxl/address.ts";
import { Breadcrumbs, Card, Facts, Heading, LinkedText, Table } from "../../components/basics.tsx";
import { Close } from "../../components/close.tsx";
import { Empty, Failure, Loaded } from "../../components/states.tsx";
import { native, view } from "../../lib/api.ts";
import { clock, shortUser } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { adjust, href, type Route } from "../../lib/route.ts";
import { KEPT, useTail } from "./tail.ts";
import { Verify } from "./verify.tsx";

const PREVIEW_LENGTH = 600;

export function LogPage({
  query: { filter = "", entry },
  ...log
}: Named & Pick<Route, "query">): JSX.Element {
  const { namespace, name } = log;
  const [following, setFollowing] = useState(true);
  const object = useLive<LogRow>(view(["namespaces", namespace, "logs", name]), { everyMs: 5000 }).data;
  const tail = useTail(log, following);
  const tools = (
    <div class="tools">
      <input
        type="search"
        aria-label="Filter entries"
        placeholder="Type, author or text"
        value={filter}
        onInput={(event) => adjust({ filter: event.currentTarget.value })}
      />
      <button type="button" onClick={() => setFollowing(!following)}>
        {following ? "Pause" : "Resume"}
      </button>
    </div>
  );
  return (
    <>
      <Heading title={name} above={<Breadcrumbs list="Logs" namespace={namespace} />} />
      <Failure error={object?.trouble?.message} />
      <Verify {...(object ?? { ...log, entries: 0, bytes: 0, verifierKey: "" })} />
      {entry && <OneEntry {...log} index={entry} />}
      <Card title={following ? "Live tail" : "Paused"} tools={tools}>
        <Loaded live={tail}>{(entries) => <Entries log={log} entries={entries} filter={filter} />}</Loaded>
      </Card>
    </>
  );
}

/** One line of an entry's JSON, with its hashes and UUIDs cut short. */
function previewOf(json: string): string {
  return json.slice(0, PREVIEW_LENGTH).replace(/\b([0-9a-f]{8})[-0-9a-f]{28,}/g, "$1…");
}

function Entries({ log, entries, filter }: { log: Named; entries: Entry[]; filter: string }): JSX.Element {
  const texts = useMemo(() => new WeakMap<Entry, string>(), []);
  const textOf = (entry: Entry): string => {
    if (!texts.has(entry)) texts.set(entry, JSON.stringify(entry.data));
    return texts.get(entry) ?? "";
  };
  const words = filter.toLowerCase().split(/\s+/).filter(Boolean);
  const shown = entries.filter((entry) =>
    words.every((word) => `${entry.type} ${entry.author} ${textOf(entry)}`.toLowerCase().includes(word)),
  );
  if (entries.length === 0) {
    return (
      <Empty title="No entries yet">
        They appear here as they are written. Try <code>tutti log append</code>.
      </Empty>
    );
  }
  if (shown.length === 0) {
    return (
      <Empty title="No entry matches">
        The filter looks at the newest {KEPT}. <code>tutti log print</code> reads the rest.
      </Empty>
    );
  }
  return (
    <Table columns={["Index", "Time", "Type", "Author", "Data"]}>
      {shown.toReversed().map((entry) => (
        <tr key={entry.index} class="entry">
          <td>
            <a href={href(["logs", log.namespace, log.name], { entry: entry.index, filter })}>
              {entry.index}
            </a>
          </td>
          <td class="muted">{clock(entry.timestamp)}</td>
          <td>
            <b>{entry.type}</b>
          </td>
          <td class="muted">{shortUser(entry.author)}</td>
          <td class="clipped mono">{previewOf(textOf(entry))}</td>
        </tr>
      ))}
    </Table>
  );
}

function OneEntry({ namespace, name, index }: Named & { index: string }): JSX.Element {
  const range = { start: index, end: Number(index) + 1 };
  const live = useLive<EntryPage>(native(namespace, ["logs", name, "entries"], range), { everyMs: 30_000 });
  const close = <Close param="entry" />;
  useEffect(() => {
    scrollTo(0, 0);
  }, [index]);
  return (
    <Card title={`Entry ${index}`} tools={close}>
      <Loaded live={live}>
        {({ entries: [entry] }) =>
          entry ? (
            <>
              <Facts
                of={{
                  Type: entry.type,
                  Author: entry.author,
                  Time: entry.timestamp,
                  Hash: <code>{entry.hash}</code>,
                  Address: <code>{ownAddress(namespace, "logs", name, index)}</code>,
                }}
              />
              <pre>
                <LinkedText text={JSON.stringify(entry.data, null, 2)} />
              </pre>
            </>
          ) : (
            <Empty title="No such entry">It has expired, or has yet to be written.</Empty>
          )
        }
      </Loaded>
    </Card>
  );
}
