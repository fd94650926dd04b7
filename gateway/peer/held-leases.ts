import { pause } from "../../backends/clock/pause.ts";
import { leaseNamed } from "../../backends/etcd/lease/layout.ts";
import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import { whyUnusable } from "../../core/lease/gpujob.ts";
import { MAX_WAIT_MS } from "../../core/lease/limits.ts";
import { OPERATOR } from "../../core/lease/queue.ts";
import { LeaseRefusal } from "../../core/lease/refusal.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import { GatewayError } from "../http/errors.ts";

const AS_OPERATOR = { user: OPERATOR, isAdmin: async (): Promise<boolean> => false };
const RETRY_MS = 250;

/**
 * Waits for all of a peer's Leases, and renews them until `signal` aborts, which releases them. `onLost` is called
 * before a grant can have expired. Resolves to the fencing tokens.
 */
export async function holdLeases(
  store: LeaseStore | undefined,
  { metadata, spec }: Peer,
  { signal, onLost }: { signal: AbortSignal; onLost(error: GatewayError): void },
): Promise<Record<string, string>> {
  const leases = (spec.leases ?? []).map((name) => leaseNamed({ namespace: metadata.namespace, name }));
  if (leases.length === 0) return {};
  if (!store) throw new GatewayError(503, "the Peer lists Leases, which are turned off in this installation");
  const problem = leases.map((lease) => whyUnusable(lease.name, store.termsOf(lease))).find(Boolean);
  if (problem) throw new GatewayError(503, problem);
  const who = { holder: `peer/${metadata.name}`, owner: OPERATOR };
  const { grants, startedAt } = await store.acquire(leases, who, { waitMs: MAX_WAIT_MS, signal });

  const tokens = leases.map((lease, index): [string, string] => {
    const { token = "", ttlSeconds = 0 } = grants[index] ?? {};
    const lose = (why: string): void => onLost(new GatewayError(503, `lost Lease ${lease.name}: ${why}`));
    const renew = (): Promise<unknown> => store.renew(lease, token, AS_OPERATOR);
    void keep({ ttlMs: ttlSeconds * 1000, startedAt, renew, lose }, signal).then(() =>
      store.release(lease, token, AS_OPERATOR).catch(() => {}),
    );
    return [lease.name, token];
  });
  return Object.fromEntries(tokens);
}

interface Kept {
  ttlMs: number;
  startedAt: number;
  renew(): Promise<unknown>;
  lose(why: string): void;
}

async function keep({ ttlMs, startedAt, renew, lose }: Kept, signal: AbortSignal): Promise<void> {
  const alarmFrom = (time: number): NodeJS.Timeout =>
    setTimeout(lose, time + 0.75 * ttlMs - performance.now(), "it could not be renewed in time");
  let alarm = alarmFrom(startedAt);
  await pause(ttlMs / 3, signal);
  while (!signal.aborted) {
    const askedAt = performance.now();
    try {
      await renew();
      clearTimeout(alarm);
      alarm = alarmFrom(askedAt);
      await pause(ttlMs / 3, signal);
    } catch (error) {
      if (error instanceof LeaseRefusal) lose(messageOf(error));
      await pause(RETRY_MS, signal);
    }
  }
  clearTimeout(alarm);
}
