import type { JSX } from "preact";
import type { TokenRequest, TokenView } from "../../../../core/peer/joining.ts";
import { Card, submitted, Table, Time } from "../../components/basics.tsx";
import { Empty, Failure, Loaded } from "../../components/states.tsx";
import { call, json } from "../../lib/api.ts";
import { shortUser } from "../../lib/format.ts";
import { useAction, useLive } from "../../lib/live.ts";

const TOKENS = "api/cluster/tokens";

export function JoinTokens({ namespace }: { namespace: string | undefined }): JSX.Element {
  return (
    <Card title="Join tokens">
      {namespace ? (
        <Tokens namespace={namespace} />
      ) : (
        <Empty title="Choose a namespace above">
          A join token lets machines outside the cluster become Peers of one namespace.
        </Empty>
      )}
    </Card>
  );
}

function requestOf(event: SubmitEvent): TokenRequest {
  const { description, role, ttl, addresses = "" } = submitted(event);
  return {
    description,
    ttl,
    role: role || undefined,
    allowed_ips: addresses.split(/[\s,]+/).filter(Boolean),
  };
}

function Tokens({ namespace }: { namespace: string }): JSX.Element {
  const live = useLive<{ tokens: TokenView[] }>(TOKENS, { namespace, everyMs: 10_000 });
  const make = useAction((body: TokenRequest) =>
    json<TokenView & { token: string }>(TOKENS, { method: "POST", namespace, body }),
  );
  const revoke = useAction((id: string) => call(`${TOKENS}/${id}`, { method: "DELETE", namespace }));
  return (
    <Loaded live={live}>
      {({ tokens }) => (
        <>
          <form class="tools fields" onSubmit={(event) => make.run(requestOf(event))}>
            <label class="grow">
              What it is for <input name="description" maxLength={256} />
            </label>
            <label>
              Role <input name="role" placeholder="None" />
            </label>
            <label>
              From addresses <input name="addresses" placeholder="Any" />
            </label>
            <label>
              Lasts <input name="ttl" defaultValue="24h" size={6} required />
            </label>
            <button type="submit" class="primary" aria-disabled={make.busy}>
              Make a token
            </button>
          </form>
          <Failure error={make.error ?? revoke.error} />
          {tokens.some(({ id }) => id === make.data?.id) && (
            <p class="notice good" role="status">
              Copy it now, since it is shown only once: <code class="secret">{make.data?.token}</code>
            </p>
          )}
          {tokens.length > 0 && (
            <Table columns={["Token", "Role", "From", "Made by", "Expires", "Action"]}>
              {tokens.map(({ id, description, role, allowed_ips, created_by, expires_at }) => (
                <tr key={id}>
                  <td class="wide">
                    <code>{id}</code> {description}
                  </td>
                  <td>{role}</td>
                  <td>{allowed_ips.join(", ") || "Anywhere"}</td>
                  <td>{shortUser(created_by)}</td>
                  <td>
                    <Time at={expires_at} />
                  </td>
                  <td>
                    <button
                      type="button"
                      class="danger"
                      aria-disabled={revoke.busy}
                      onClick={() =>
                        confirm(`Revoke the token ${id}? The Peers that it let in stay.`) && revoke.run(id)
                      }
                    >
                      Revoke
                    </button>
                  </td>
                </tr>
              ))}
            </Table>
          )}
        </>
      )}
    </Loaded>
  );
}
