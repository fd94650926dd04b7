import { pause } from "../../backends/clock/pause.ts";
import { reserveBeats } from "../../backends/etcd/beat/counter.ts";
import type { Etcd } from "../../backends/etcd/client.ts";
import type { BeatRelay } from "../../backends/jetstream/beat/relay.ts";
import { beatAt, nextHlc, type Tempo } from "../../core/beat/beat.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Leadership } from "../runtime/loop.ts";

const RETRY_MS = 1000;

export interface PublisherDeps {
  etcd: Etcd;
  relay: BeatRelay;
  tempo: Tempo;
}

/** Beats for as long as this replica leads. Indexes are reserved in etcd first, so no successor repeats one. */
export async function publishBeats(
  { etcd, relay, tempo }: PublisherDeps,
  { signal, log }: Pick<Leadership, "signal" | "log">,
): Promise<void> {
  const beatMs = 60_000 / tempo.perMinute;
  // Whole bars, for about a minute.
  const count = tempo.barLength * Math.ceil(tempo.perMinute / tempo.barLength);
  let due = 0;
  let hlc: string | undefined;
  while (!signal.aborted) {
    // What has been heard counts too, in case etcd was restored from a backup.
    const first = await reserveBeats(etcd, count, (relay.last?.beat_index ?? -1) + 1).catch(
      (error: unknown) => {
        log.debug({ error: messageOf(error) }, "cannot reserve beats; trying again");
        return pause(RETRY_MS, signal).then(() => undefined);
      },
    );
    for (let offset = 0; first !== undefined && offset < count; offset++) {
      await pause(Math.max(0, due - performance.now()), signal);
      if (signal.aborted) return;
      hlc = nextHlc(Date.now(), hlc, relay.last?.hlc);
      relay.publishBeat(beatAt(first + offset, tempo, hlc));
      // It keeps time through small delays, and after a long one does not rush to catch up.
      due = (performance.now() - due < beatMs / 2 ? due : performance.now()) + beatMs;
    }
  }
}
