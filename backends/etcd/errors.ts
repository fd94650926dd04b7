import { type ServiceError, status } from "@grpc/grpc-js";

/** `Unavailable` leaves the fate of a write unknown; after any other reason it was not applied. */
export type EtcdFailure = "Unavailable" | "NoSpace" | "StaleToken" | "LeaseGone" | "Refused";

export class EtcdError extends Error {
  readonly reason: EtcdFailure;

  constructor(reason: EtcdFailure, message: string) {
    super(message);
    this.reason = reason;
  }
}

export function failedWith(error: unknown, reason: EtcdFailure): error is EtcdError {
  return error instanceof EtcdError && error.reason === reason;
}

const STALE_TOKEN = /invalid auth token|revision of auth store is old|user name is empty/;
const TRANSIENT = new Set([
  status.UNAVAILABLE,
  status.DEADLINE_EXCEEDED,
  status.CANCELLED,
  status.INTERNAL,
  status.UNKNOWN,
  status.RESOURCE_EXHAUSTED,
]);

/** etcd tells its errors apart by text; their gRPC codes overlap. */
export function classify({ code, details }: Pick<ServiceError, "code" | "details">): EtcdError {
  if (STALE_TOKEN.test(details)) return new EtcdError("StaleToken", `etcd wants credentials: ${details}`);
  if (details.includes("requested lease not found")) return new EtcdError("LeaseGone", details);
  if (details.includes("database space exceeded")) {
    return new EtcdError(
      "NoSpace",
      "etcd is over its quota; compact and defragment it, then disarm the alarm",
    );
  }
  if (TRANSIENT.has(code)) return new EtcdError("Unavailable", `etcd is unavailable: ${details}`);
  return new EtcdError("Refused", `etcd refused the request: ${details}`);
}
