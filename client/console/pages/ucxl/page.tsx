import type { JSX } from "preact";
import { fromBase64 } from "../../../../core/log/bytes.ts";
import type { GetReply } from "../../../../core/ucxl/api.ts";
import { Card, Facts, Heading, LinkedText, Time } from "../../components/basics.tsx";
import { Empty, Loaded } from "../../components/states.tsx";
import { bytes } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";
import { type Route, target } from "../../lib/route.ts";

const SHOWN_LENGTH = 100_000;

/** What a UCXL address holds. Whatever its type, it is shown as text. */
export function ContentPage({ query: { address = "", namespace } }: Pick<Route, "query">): JSX.Element {
  const live = useLive<{ response: { data: GetReply } }>(target(["ucxi", "v1", "get"], { address }), {
    namespace,
    everyMs: 10_000,
  });
  return (
    <>
      <Heading
        title={address || "Content"}
        above={namespace ? `Content in ${namespace}` : "Content in your own namespace. Choose another above."}
      />
      <Card title="Stored content">
        <Loaded live={live}>{({ response }) => <Body {...response.data.content} />}</Loaded>
      </Card>
    </>
  );
}

function Body({ data, content_type, version, updated_at }: GetReply["content"]): JSX.Element {
  const raw = fromBase64(data) ?? new Uint8Array();
  const text = new TextDecoder().decode(raw);
  return (
    <>
      <Facts
        of={{
          Type: content_type,
          Size: bytes(raw.length),
          Version: version,
          Written: <Time at={updated_at} />,
        }}
      />
      {text.length > SHOWN_LENGTH || text.includes("\0") ? (
        <Empty title="Too long to show, or not text">
          Save it with <code>tutti ucxl get</code>.
        </Empty>
      ) : (
        <pre>
          <LinkedText text={text} />
        </pre>
      )}
    </>
  );
}
