import type { JSX } from "preact";
import type { LeaseRow, Listing, Overview, PeerRow } from "../../../../core/console/views.ts";
import { Badge, Card, Heading, NameCell, Rest, Table, Time } from "../../components/basics.tsx";
import { Empty, Loaded } from "../../components/states.tsx";
import { view } from "../../lib/api.ts";
import { useLive } from "../../lib/live.ts";
import type { Route } from "../../lib/route.ts";
import { JoinTokens } from "./tokens.tsx";

export function PeersPage({
  served,
  query,
}: { served: Overview["namespaces"] } & Pick<Route, "query">): JSX.Element {
  return (
    <>
      <Heading title="Peers and leases" />
      {served.peers && <Peers query={query} />}
      {served.leases && <Leases query={query} />}
      {served.peers && <JoinTokens key={query.namespace} namespace={query.namespace} />}
    </>
  );
}

function Peers({ query: { namespace, mark } }: Pick<Route, "query">): JSX.Element {
  const live = useLive<Listing<PeerRow>>(view(["peers"], { namespace }), { everyMs: 2000 });
  return (
    <Card title="Peers">
      <Loaded live={live}>
        {(peers) =>
          peers.total > 0 ? (
            <>
              <Table columns={["Peer", "State", "Since", "Role", "Capabilities"]}>
                {peers.items.map((peer) => (
                  <tr key={`${peer.namespace}/${peer.name}`} aria-current={mark === `peers/${peer.name}`}>
                    <NameCell {...peer} />
                    <td>
                      <Badge word={peer.online ? "Online" : "Offline"} />
                    </td>
                    <td>{peer.since && <Time at={peer.since} />}</td>
                    <td class="name">
                      {peer.role}
                      <small>{peer.project}</small>
                    </td>
                    <td class="wide muted">
                      {peer.capabilities.join(", ")}
                      <small>{peer.trouble?.message}</small>
                    </td>
                  </tr>
                ))}
              </Table>
              <Rest of={peers} />
            </>
          ) : (
            <Empty title="No peers that you may list">
              Apply a Peer, or make a join token for a machine outside the cluster.
            </Empty>
          )
        }
      </Loaded>
    </Card>
  );
}

function Leases({ query: { namespace, mark } }: Pick<Route, "query">): JSX.Element {
  const live = useLive<Listing<LeaseRow>>(view(["leases"], { namespace }));
  return (
    <Card title="Leases">
      <Loaded live={live}>
        {(leases) =>
          leases.total > 0 ? (
            <>
              <Table columns={["Lease", "Places", "Held by", "Waiting, in order"]}>
                {leases.items.map((lease) => (
                  <LeaseLine
                    key={`${lease.namespace}/${lease.name}`}
                    lease={lease}
                    marked={mark === `leases/${lease.name}`}
                  />
                ))}
              </Table>
              <Rest of={leases} />
            </>
          ) : (
            <Empty title="No Leases that you may list">
              Apply a Lease, and hold it with <code>tutti lease run</code>.
            </Empty>
          )
        }
      </Loaded>
    </Card>
  );
}

function LeaseLine({ lease, marked }: { lease: LeaseRow; marked: boolean }): JSX.Element {
  const { mode, capacity, holders, waiters, trouble } = lease;
  return (
    <tr aria-current={marked}>
      <NameCell {...lease} />
      <td class="name">
        {mode === "Barrier"
          ? `${waiters.total} of ${capacity} arrived`
          : `${holders.total} of ${capacity} held`}
        <small title={trouble?.message}>{trouble?.reason ?? mode}</small>
      </td>
      <td>
        {holders.total === 0 && <span class="muted">No one</span>}
        {holders.items.map(({ holder, token, since }) => (
          <div key={token}>
            {holder}{" "}
            <span class="muted">
              token {token} · <Time at={since} />
            </span>
          </div>
        ))}
        <Rest of={holders} />
      </td>
      <td class="wide">
        {waiters.items.join(", ") || <span class="muted">No one</span>}
        <Rest of={waiters} />
      </td>
    </tr>
  );
}
