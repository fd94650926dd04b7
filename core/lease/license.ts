// When a licensed Lease is open, and when its authority is asked again.
import { clip } from "../../crds/fields.ts";
import type { LicenseStatus } from "../../crds/schemas/lease.ts";

const GRACE_MS = 90_000;
const RENEW_AHEAD_MS = 120_000;
const VALIDATE_EVERY_MS = 30_000;
const RETRY_MS = 2000;
const RETRY_REFUSAL_MS = 30_000;

interface Seats {
  capacity: number;
  expiresAt: number;
  /** Kept in memory only. Older authorities give none. */
  token?: string | undefined;
}

export type Failure = {
  outcome: "Refused" | "Unreachable";
  message: string;
  retryAfterMs?: number | undefined;
};
export type RequestAnswer = ({ outcome: "Granted" } & Seats) | Failure;
export type ValidationAnswer = { outcome: "Valid"; expiresAt?: number | undefined } | Failure;

/** One Lease's dealings with its authority. Times are Unix milliseconds. */
export interface License {
  seats?: Seats | undefined;
  failure?: Failure | undefined;
  renewAt: number;
  /** Of the next call: a request from `renewAt` on, and until then a validation. */
  callAt: number;
}

/** A new leader has no token, so it asks at once. The last grant still counts, should no answer come. */
export function resume(status: LicenseStatus | undefined): License {
  const due = { renewAt: 0, callAt: 0 };
  if (status?.state === "Refused")
    return { ...due, failure: { outcome: "Refused", message: status.message ?? "" } };
  if (!status?.expiresAt) return due;
  return { ...due, seats: { capacity: status.capacity, expiresAt: Date.parse(status.expiresAt) } };
}

export function afterRequest(license: License, answer: RequestAnswer, now: number): License {
  if (answer.outcome !== "Granted") return afterFailure(license, answer, now);
  const { capacity, expiresAt, token } = answer;
  if (expiresAt <= now)
    return afterFailure(license, { outcome: "Refused", message: "the licence has expired" }, now);
  const seats = { capacity, expiresAt, token };
  return scheduled(seats, renewalTime(seats, now), now);
}

export function afterValidation(license: License, answer: ValidationAnswer, now: number): License {
  if (answer.outcome === "Unreachable") return afterFailure(license, answer, now);
  // An authority that has merely forgotten the token gives a new one, so ask without delay.
  if (answer.outcome !== "Valid" || !license.seats) {
    return { failure: answer.outcome === "Valid" ? undefined : answer, renewAt: now, callAt: now };
  }
  const seats = {
    ...license.seats,
    expiresAt: Math.min(license.seats.expiresAt, answer.expiresAt ?? Infinity),
  };
  const shortened = seats.expiresAt < license.seats.expiresAt;
  return scheduled(
    seats,
    shortened ? Math.min(license.renewAt, renewalTime(seats, now)) : license.renewAt,
    now,
  );
}

export function statusOf(authority: string, { seats, failure }: License, now: number): LicenseStatus {
  const message = failure && clip(failure.message);
  if (!seats) return { authority, state: failure?.outcome ?? "Pending", capacity: 0, message };
  const expiresAt = new Date(seats.expiresAt).toISOString();
  if (now >= seats.expiresAt + GRACE_MS)
    return { authority, state: "Unreachable", capacity: 0, expiresAt, message };
  return {
    authority,
    state: now < seats.expiresAt ? "Valid" : "Grace",
    capacity: seats.capacity,
    expiresAt,
    message,
  };
}

/** When a call is due, or the state changes by itself. */
export function nextEventAt({ seats, callAt }: License, now: number): number {
  const changes = seats ? [seats.expiresAt, seats.expiresAt + GRACE_MS] : [];
  return Math.min(...[callAt, ...changes].filter((at) => at > now));
}

/** Why a licensed Lease grants nothing. Each replica goes by its own clock, so it closes with no leader too. */
export function whyClosed(
  authority: string,
  status: LicenseStatus | undefined,
  now: number,
): string | undefined {
  if (status?.authority !== authority || status.state === "Pending") {
    return `licence authority ${authority} has not answered yet`;
  }
  const detail = status.message ? `: ${status.message}` : "";
  if (status.state === "Refused") return `licence authority ${authority} refused${detail}`;
  if (!status.expiresAt || now >= Date.parse(status.expiresAt) + GRACE_MS) {
    return `licence authority ${authority} cannot be reached${detail}`;
  }
  return status.capacity > 0 ? undefined : `licence authority ${authority} granted no seats`;
}

function afterFailure(license: License, failure: Failure, now: number): License {
  if (failure.outcome === "Refused") return { failure, renewAt: now, callAt: now + RETRY_REFUSAL_MS };
  // Silence does not lift a refusal.
  const standing = license.failure?.outcome === "Refused" ? license.failure : failure;
  return { ...license, failure: standing, callAt: now + Math.max(RETRY_MS, failure.retryAfterMs ?? 0) };
}

/** A grant too short to be renewed two minutes ahead is renewed half way. */
function renewalTime({ expiresAt }: Seats, now: number): number {
  const left = expiresAt - now;
  return now + Math.max(RETRY_MS, left > RENEW_AHEAD_MS ? left - RENEW_AHEAD_MS : left / 2);
}

function scheduled(seats: Seats, renewAt: number, now: number): License {
  return { seats, renewAt, callAt: seats.token ? Math.min(renewAt, now + VALIDATE_EVERY_MS) : renewAt };
}
