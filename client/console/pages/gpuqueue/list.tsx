import type { JSX } from "preact";
import type { QueueRow } from "../../../../core/console/views.ts";
import { Card } from "../../components/basics.tsx";
import { Loaded } from "../../components/states.tsx";
import { ApiError, view } from "../../lib/api.ts";
import { number } from "../../lib/format.ts";
import { useLive } from "../../lib/live.ts";

export function Queues(): JSX.Element {
  const live = useLive<QueueRow[]>(view(["gpuqueues"]), { everyMs: 2000 });
  if (live.error instanceof ApiError && live.error.status === 403)
    return <p class="muted">To see each queue's use here, you need the right to list GpuQueues.</p>;
  return (
    <Loaded live={live}>
      {(queues) => (
        <div class="grid">
          {queues.map(({ name, running, pending, models }) => (
            <Card
              key={name}
              title={`Queue ${name}`}
              tools={<small>{`${number(running)} running · ${number(pending)} waiting`}</small>}
            >
              {models.map((share) => (
                <Share key={share.model} {...share} />
              ))}
              {models.length === 0 && <p class="muted">No GPUs in use, and none guaranteed.</p>}
            </Card>
          ))}
        </div>
      )}
    </Loaded>
  );
}

function Share({ model, used, guaranteed, max, installed }: QueueRow["models"][number]): JSX.Element {
  // With no quota to measure against, any use would fill the bar.
  const scale = Math.max(used, guaranteed, max ?? (guaranteed > 0 ? 0 : installed));
  const part = (gpus: number): string => `${(100 * gpus) / scale}%`;
  const borrowed = Math.max(0, used - guaranteed);
  return (
    <div class="share">
      <p>
        <b>{model}</b> <span>{number(used)} in use</span>
      </p>
      <div class="meter">
        <i class="own" style={{ width: part(used - borrowed) }} />
        <i class="borrowed" style={{ width: part(borrowed) }} />
        {guaranteed > 0 && <i class="mark" style={{ left: part(guaranteed) }} />}
      </div>
      <small>
        {number(guaranteed)} guaranteed{borrowed > 0 && ` · ${number(borrowed)} borrowed`}
        {max !== undefined && ` · at most ${number(max)}`} · {number(installed)} in the fleet
      </small>
    </div>
  );
}
