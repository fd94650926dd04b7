import { createRequire } from "node:module";
import { loadSync, type MethodDefinition, type ServiceDefinition } from "@grpc/proto-loader";
import type * as wire from "etcd3";

// Only etcd3's definitions are used. Its pool repeats writes whose fate is unknown and its watch can skip events.
const definitions = loadSync(createRequire(import.meta.url).resolve("etcd3/proto/rpc.proto"), {
  keepCase: true,
  longs: String,
  enums: String,
  defaults: true,
});

/** Request and response of each call that Tutti makes. */
interface Calls {
  "KV.Range": [wire.IRangeRequest, wire.IRangeResponse];
  "KV.Txn": [wire.ITxnRequest, wire.ITxnResponse];
  "Lease.LeaseGrant": [wire.ILeaseGrantRequest, wire.ILeaseGrantResponse];
  "Lease.LeaseRevoke": [wire.ILeaseRevokeRequest, wire.ILeaseRevokeResponse];
  /** A stream, but one message each way is a unary call on the wire. */
  "Lease.LeaseKeepAlive": [wire.ILeaseKeepAliveRequest, wire.ILeaseKeepAliveResponse];
  "Watch.Watch": [wire.IWatchRequest, wire.IWatchResponse];
  "Auth.Authenticate": [wire.IAuthenticateRequest, wire.IAuthenticateResponse];
  "Auth.UserAdd": [{ name: string; password: string }, unknown];
  "Auth.RoleAdd": [{ name: string }, unknown];
  "Auth.UserGrantRole": [{ user: string; role: string }, unknown];
  "Auth.AuthEnable": [object, unknown];
}

export type Method = keyof Calls;
export type RequestOf<M extends Method> = Calls[M][0];
export type ResponseOf<M extends Method> = Calls[M][1];

export function definitionOf<M extends Method>(method: M): MethodDefinition<RequestOf<M>, ResponseOf<M>> {
  const [service, name = ""] = method.split(".");
  const methods = definitions[`etcdserverpb.${service}`] as ServiceDefinition;
  return methods[name] as unknown as MethodDefinition<RequestOf<M>, ResponseOf<M>>;
}
