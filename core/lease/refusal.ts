export type RefusalReason =
  "NotFound" | "NotGranted" | "Unlicensed" | "QueueFull" | "GrantGone" | "NotGrantee" | "Managed";

/** A Lease's own answer, as opposed to a failure to reach it. */
export class LeaseRefusal extends Error {
  readonly reason: RefusalReason;

  constructor(reason: RefusalReason, message: string) {
    super(message);
    this.reason = reason;
  }
}
