import { EtcdError } from "../../backends/etcd/errors.ts";
import type { Acquired } from "../../backends/etcd/lease/acquisition.ts";
import type { LeaseName } from "../../backends/etcd/lease/layout.ts";
import type { Caller, LeaseStore } from "../../backends/etcd/lease/store.ts";
import { UnreadableRecordError } from "../../backends/etcd/records.ts";
import {
  acquireReply,
  acquireRequest,
  grantRequest,
  HOLDERS,
  releaseReply,
  renewReply,
} from "../../core/lease/api.ts";
import { LeaseRefusal, type RefusalReason } from "../../core/lease/refusal.ts";
import { parseDuration } from "../../core/lib/duration.ts";
import { GatewayError } from "../http/errors.ts";
import { type Call, defineRoute, type Route } from "../http/route.ts";

export interface LeaseDeps {
  store: LeaseStore;
  /** Looks for a Lease that was made too recently to be in this replica's cache. */
  fetch(lease: LeaseName): Promise<void>;
}

const common = {
  method: "POST",
  access: { verb: "create", resource: HOLDERS },
  limits: { bytes: 4096 },
} as const;

export const routes: Route<LeaseDeps>[] = [
  defineRoute({
    ...common,
    id: "acquireLease",
    path: "/v1/namespaces/:namespace/leases/:name/acquire",
    summary: "Take a Lease, or pass a barrier; 409 when it is not granted in time",
    body: acquireRequest,
    reply: acquireReply,
    async handle(call, deps: LeaseDeps) {
      const askedAt = performance.now();
      const waitMs = parseDuration(call.body.wait ?? "0");
      const who = { holder: call.body.holder, owner: call.caller.username };
      const signal = waitMs > 0 ? call.linger() : call.signal;
      const acquire = async (): Promise<Acquired> =>
        deps.store.acquire([await leaseOf(call, deps)], who, {
          waitMs: Math.max(0, askedAt + waitMs - performance.now()),
          signal,
        });
      const wasKnown = deps.store.termsOf(call) !== undefined;
      const { grants, startedAt } = await acquire().catch((error: unknown) => {
        // The cache may only now have heard of the deletion of a Lease that was made again before this call.
        if (wasKnown && error instanceof LeaseRefusal && error.reason === "NotFound") return acquire();
        throw error;
      });
      const waitedSeconds = Math.floor(startedAt - askedAt) / 1000;
      return { token: grants[0]?.token, ttlSeconds: grants[0]?.ttlSeconds, waitedSeconds };
    },
  }),
  defineRoute({
    ...common,
    id: "renewLease",
    path: "/v1/namespaces/:namespace/leases/:name/renew",
    summary: "Restart a grant's TTL; 409 when the grant is gone",
    body: grantRequest,
    reply: renewReply,
    async handle(call, deps: LeaseDeps) {
      const lease = await leaseOf(call, deps);
      const { token, ttlSeconds } = await deps.store.renew(lease, call.body.token, callerOf(call));
      return { token, ttlSeconds };
    },
  }),
  defineRoute({
    ...common,
    id: "releaseLease",
    path: "/v1/namespaces/:namespace/leases/:name/release",
    summary: "Give a grant up; another's also needs `delete`; 409 when the grant is gone",
    body: grantRequest,
    reply: releaseReply,
    async handle(call, { store }: LeaseDeps) {
      await store.release({ namespace: call.namespace, name: call.name }, call.body.token, callerOf(call));
      return { released: true };
    },
  }),
];

async function leaseOf({ namespace, name }: Call, { store, fetch }: LeaseDeps): Promise<LeaseName> {
  const lease = { namespace, name };
  if (!store.termsOf(lease)) await fetch(lease);
  return lease;
}

function callerOf(call: Call): Caller {
  return {
    user: call.caller.username,
    isAdmin: () => call.may({ verb: "delete", resource: HOLDERS, name: call.name }),
  };
}

const REFUSALS: Record<RefusalReason, { status: number; code?: string }> = {
  NotFound: { status: 404 },
  NotGrantee: { status: 403 },
  NotGranted: { status: 409, code: "NOT_GRANTED" },
  Unlicensed: { status: 409, code: "UNLICENSED" },
  GrantGone: { status: 409, code: "GRANT_GONE" },
  Managed: { status: 409, code: "GRANT_MANAGED" },
  QueueFull: { status: 429, code: "QUEUE_FULL" },
};

export function translateLeaseError(error: unknown): GatewayError | undefined {
  if (error instanceof LeaseRefusal) {
    const { status, code } = REFUSALS[error.reason];
    return new GatewayError(status, error.message, { code });
  }
  if (error instanceof UnreadableRecordError)
    return new GatewayError(500, error.message, { code: "STORAGE_FAILED" });
  if (!(error instanceof EtcdError)) return undefined;
  if (error.reason === "NoSpace") return new GatewayError(507, error.message);
  return new GatewayError(503, error.message, { code: "ETCD_UNAVAILABLE" });
}
