import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { LogRow } from "../../../../core/console/views.ts";
import { messageOf } from "../../../../core/lib/errors.ts";
import { Card } from "../../components/basics.tsx";
import { Failure } from "../../components/states.tsx";
import { counted, number } from "../../lib/format.ts";
import { useAction } from "../../lib/live.ts";

export function Verify(log: LogRow): JSX.Element {
  const [progress, onProgress] = useState(0);
  const [ownKey, setOwnKey] = useState<string>();
  const key = (ownKey ?? log.verifierKey).trim();
  const memory = `tutti.checkpoint ${key} ${log.epoch}`;
  const verify = useAction(async ({ afresh }: { afresh: boolean }) => {
    const { prove } = await import("./prove.ts");
    const since = (!afresh && localStorage.getItem(memory)) || undefined;
    onProgress(0);
    const verified = await prove(log, { verifierKey: key, since, onProgress });
    localStorage.setItem(memory, verified.checkpoint);
    return { ...verified, since, key };
  });
  const data = verify.data?.key === key ? verify.data : undefined;
  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    verify.run({ afresh: false });
  };
  return (
    <Card title="Proof">
      <form class="tools" onSubmit={submit}>
        <input
          class="grow mono"
          aria-label="Verifier key"
          value={ownKey ?? log.verifierKey}
          onInput={(event) => setOwnKey(event.currentTarget.value)}
          required
        />
        <button type="submit" class="primary" aria-disabled={verify.busy}>
          {verify.busy ? `Verifying… ${number(progress)}` : "Verify"}
        </button>
      </form>
      <Failure error={verify.error && `Not verified: ${messageOf(verify.error)}`} />
      {Boolean(verify.error) && localStorage.getItem(memory) && (
        <p class="tools">
          <small>
            A Log that was restored from a backup no longer extends what this browser verified before.
          </small>
          <button type="button" onClick={() => verify.run({ afresh: true })}>
            Verify without the earlier checkpoint
          </button>
        </p>
      )}
      {data ? (
        <p class="notice good" role="status">
          <b>Verified in this browser.</b> The hashes and signatures of{" "}
          {counted(data.size - data.firstIndex, "entry", "entries")} lead to the signed checkpoint
          {data.since && ", which extends the one that you verified before"}.
          {data.firstIndex > 0 && ` The first ${number(data.firstIndex)} have expired.`}
        </p>
      ) : (
        <small>
          This browser reads every entry, and checks it against the key. Paste your own copy of the key to
          trust the gateway for nothing but this page.
        </small>
      )}
    </Card>
  );
}
