/** For one Lease. Replicas check it apart, so a burst may pass it by a few. */
export const MAX_WAITERS = 1000;

/** Acquisitions that one replica keeps open, over all Leases. */
export const MAX_OPEN_ACQUISITIONS = 10_000;

export const MAX_WAIT_MS = 24 * 60 * 60 * 1000;
