import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Named } from "../../../../core/console/views.ts";
import type { SessionSummary, Transcript } from "../../../../core/session/messages.ts";
import { Failure } from "../../components/states.tsx";
import { call, native } from "../../lib/api.ts";
import { useAction } from "../../lib/live.ts";

interface Move {
  label: string;
  route: "messages" | "settle";
  body: object;
  style?: string;
  needsWords?: boolean;
  isVote?: boolean;
}

const MOVES: Move[] = [
  { label: "Agree", route: "messages", body: { type: "agreement" }, style: "primary", isVote: true },
  { label: "Reject", route: "messages", body: { type: "rejection" }, style: "danger apart", isVote: true },
  { label: "Ask", route: "messages", body: { type: "question" }, needsWords: true },
  { label: "Raise a concern", route: "messages", body: { type: "concern" }, needsWords: true },
  { label: "Propose", route: "messages", body: { type: "proposal" }, needsWords: true },
  { label: "Escalate", route: "messages", body: { type: "escalation" } },
];
const RULINGS: Move[] = [
  { label: "Settle as approved", route: "settle", body: { outcome: "Approved" }, style: "primary" },
  { label: "Settle as rejected", route: "settle", body: { outcome: "Rejected" }, style: "danger" },
];

type Props = Named & Pick<Transcript, "you"> & Pick<SessionSummary, "proposal">;

export function Composer({ namespace, name, you, proposal }: Props): JSX.Element {
  const [content, setContent] = useState("");
  const send = useAction(async ({ route, body, isVote }: Move) => {
    const said = { ...body, content, ...(isVote && { proposal }) };
    await call(native(namespace, ["sessions", name, route]), { method: "POST", body: said });
    setContent("");
  });
  return (
    <div class="stack composer">
      <label>
        {you.maySettle ? "Your reasons" : "Your message"}
        <textarea
          rows={3}
          value={content}
          readOnly={send.busy}
          onInput={(event) => setContent(event.currentTarget.value)}
        />
      </label>
      <Failure error={send.error} />
      <div class="tools">
        {(you.maySettle ? RULINGS : MOVES).map((move) => (
          <button
            type="button"
            key={move.label}
            class={move.style}
            disabled={move.needsWords && !content.trim()}
            aria-disabled={send.busy}
            onClick={() => send.run(move)}
          >
            {move.label}
          </button>
        ))}
      </div>
      {you.maySpeak && (
        <small>
          {you.vote && `Your vote: ${you.vote}. `}Your last vote counts, and a new proposal clears all votes.
        </small>
      )}
    </div>
  );
}
