import type { JSX } from "preact";
import type { CheckReply } from "../../../../core/decision/api.ts";
import { Badge, Card, submitted } from "../../components/basics.tsx";
import { Failure, sentence } from "../../components/states.tsx";
import { json, native } from "../../lib/api.ts";
import { useAction } from "../../lib/live.ts";
import { href } from "../../lib/route.ts";

export function WasThisTried({ namespace }: { namespace: string }): JSX.Element {
  const check = useAction((query: string) =>
    json<CheckReply>(native(namespace, ["decisions", "check"]), { method: "POST", body: { query } }),
  );
  const answer = check.data;
  return (
    <Card title="Was this tried?">
      <form class="tools" onSubmit={(event) => check.run(submitted(event).idea ?? "")}>
        <input
          class="grow"
          name="idea"
          aria-label="An idea"
          placeholder="An idea, in your own words"
          autocomplete="off"
          required
        />
        <button type="submit" class="primary" aria-disabled={check.busy}>
          Check
        </button>
      </form>
      <Failure error={check.error} />
      {answer && (
        <>
          <p class={`notice ${answer.tried_before ? "warn" : "good"}`} role="status">
            <b>{answer.tried_before ? "Yes." : "Not that the records show."}</b> {sentence(answer.reason)}
          </p>
          <ul class="rows">
            {answer.matches.map(({ name, statement, verdict }) => (
              <li key={`${name} ${statement}`}>
                <a href={href(["decisions", namespace, name])}>{statement}</a>
                <Badge word={verdict === "rejected_alternative" ? "turned down" : verdict} />
              </li>
            ))}
          </ul>
        </>
      )}
    </Card>
  );
}
