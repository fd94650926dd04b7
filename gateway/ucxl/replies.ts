import type { z } from "zod";
import { type Address, AddressError, formatAddress } from "../../core/ucxl/address.ts";
import type { addressFields } from "../../core/ucxl/api.ts";
import { ContentError, type ContentProblem } from "../../core/ucxl/errors.ts";
import { GatewayError } from "../http/errors.ts";
import type { Call } from "../http/route.ts";
import { translateLogError } from "../log/routes.ts";

/** Success, as CHORUS's clients expect it. */
export function succeed<Data>({ id }: Call, data: Data, created = false): object {
  const [code, message] = created ? ["UCXL-201-CREATED", "Created"] : ["UCXL-200-SUCCESS", "Success"];
  return { response: { code, message, data, request_id: id, timestamp: new Date().toISOString() } };
}

export function fieldsOf(address: Address): z.infer<typeof addressFields> {
  const { temporal, ...parts } = address;
  return { raw: formatAddress(address), ...parts, temporal_segment: temporal };
}

const ANSWERS: Record<ContentProblem, [status: number, code?: string]> = {
  invalid: [400, "INVALID_PAYLOAD"],
  "no-namespace": [404],
  "not-adopted": [409, "NOT_ADOPTED"],
  "too-large": [413],
  full: [422, "QUOTA_EXCEEDED"],
  busy: [429],
  damaged: [500, "STORAGE_FAILED"],
};

export function translateUcxlError(error: unknown): GatewayError | undefined {
  if (error instanceof AddressError) {
    const code = error.field === "temporal_segment" ? "TEMPORAL_INVALID" : "INVALID_ADDRESS";
    return new GatewayError(400, error.message, { code, details: { field: error.field } });
  }
  if (!(error instanceof ContentError)) return translateLogError(error);
  const [status, code] = ANSWERS[error.problem];
  return new GatewayError(status, error.message, { code, cause: error });
}
